"""The flags that settle what a file leaves open."""

from dataclasses import dataclass

from coolnet._tables.spelling.dates import ORDERS
from coolnet_common.errors import InputError
from coolnet_common.text import Decoder

_SPELT = {
    "\\t": "\t",
    "tab": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
    "point": ".",
    "dot": ".",
}


@dataclass(frozen=True)
class FileOptions:
    """How to read a file. Whatever is None is detected."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    sheet: str | None = None
    dates: str | None = None
    sort_by: str | None = None
    growing: bool = False  # a last line with no end may be half written, so it is left out

    def __post_init__(self) -> None:
        for field in ("delimiter", "decimal"):
            if (value := getattr(self, field)) is not None:
                object.__setattr__(self, field, _SPELT.get(value.lower(), value))
        if self.delimiter is not None and not can_delimit(self.delimiter):
            raise InputError(
                f"--delimiter must be one punctuation mark, tab or space, not {self.delimiter!r}"
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , not {self.decimal!r}")
        if self.dates not in (None, *ORDERS):
            raise InputError(f"--dates must be dmy, mdy or ymd, not {self.dates!r}")

    def decoder(self, name: str, head: bytes) -> Decoder:
        return Decoder(name, head, self.encoding, advice="name its encoding with --encoding")


def can_delimit(text: str) -> bool:
    """Say whether `text` can separate cells."""
    return len(text) == 1 and text.isascii() and not text.isalnum() and text not in '"\r\n\0'
