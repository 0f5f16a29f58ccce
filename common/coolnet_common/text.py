"""Turn the bytes of a user's file into text, whichever program saved it."""

import codecs
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from coolnet_common.errors import InputError
from coolnet_common.limits import MAX_PROBLEM_BYTES

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Where the zero bytes fall when Latin text is stored in wide units without a mark.
_WIDE = {
    rb"(?:[^\0]\0\0\0){2}": "utf-32-le",
    rb"(?:\0\0\0[^\0]){2}": "utf-32-be",
    rb"(?:[^\0]\0){3}": "utf-16-le",
    rb"(?:\0[^\0]){3}": "utf-16-be",
}
_NOT_TEXT = {
    rb"PK\x03\x04": "an Excel workbook or another zip archive; save or unpack it as text",
    rb"\xd0\xcf\x11\xe0": "an Excel or Office document; save it as text",
    rb"SQLite format 3\0": "a database, such as a saved model, not text",
    rb"%PDF-": "a PDF document, not text",
    rb"BZh\d1AY&SY": "compressed with bzip2; unpack it first",
    rb"\xfd7zXZ": "compressed with xz; unpack it first",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    rb"(?s).{257}ustar[\0 ]": "a tar archive; unpack it first",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_UNDECODED = re.compile("[\udc80-\udcff]+")
# Five bytes have no meaning in Windows-1252. Latin-1's keep different names different.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_PADDING = " \t\n\r\v\f\0\u2002\u2003\u2009\u200b\u200e\u200f\u3000\ufeff"


class Decoder:
    """Decodes one file, any number of times, given its first bytes.

    A byte-order mark decides, then `encoding`. Otherwise the file is UTF-8, and bytes that are
    not are read as Windows-1252 with one warning: that can misspell a name but not change a number.
    """

    def __init__(self, name: str, head: bytes, encoding: str | None = None, *, advice: str) -> None:
        self._name = name
        self._advice = advice
        self._warned = False
        self._mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
        stated = _codec(encoding) if encoding else None
        wide = next((codec for start, codec in _WIDE.items() if re.match(start, head)), None)
        if stated in ("utf-16", "utf-32"):  # These names leave the byte order open.
            stated = wide or f"{stated}-le"
        self._codec = _MARKS.get(self._mark) or stated or wide or "utf-8"
        self._lenient = self._codec == "utf-8" and not stated
        _refuse_binary(name, head[:4096], self._codec, advice)

    def to_utf8(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Yield the file as UTF-8 with no byte-order mark and a line feed for every line end."""
        after_return = False
        for chunk in filter(None, self._transcode(chunks)):
            text = chunk.removeprefix(b"\n") if after_return else chunk
            after_return = chunk.endswith(b"\r")
            yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text

    def _transcode(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        errors = "surrogateescape" if self._lenient else "strict"
        decoder = codecs.getincrementaldecoder(self._codec)(errors)
        line, mark = 1, self._mark
        try:
            for raw in chunks:
                chunk, mark = raw.removeprefix(mark), b""
                if self._lenient and chunk.isascii() and not decoder.getstate()[0]:
                    yield chunk
                    continue
                text = decoder.decode(chunk)
                line += text.count("\n")
                yield self._encode(text)
            yield self._encode(decoder.decode(b"", final=True))
        except UnicodeDecodeError as error:
            line += error.object[: error.start].decode(self._codec, "replace").count("\n")
            found = error.object[error.start : error.end].hex(" ")
            raise InputError(
                f"{self._name}, line {line}: the bytes {found} are not {self._codec} text; "
                f"{self._advice}"
            ) from None
        except UnicodeError as error:
            raise InputError(f"{self._name} is not {self._codec} text: {error}") from None

    def _encode(self, text: str) -> bytes:
        try:
            return text.encode()
        except UnicodeEncodeError as error:
            start = error.start
        mended = _UNDECODED.sub(lambda run: run[0].translate(_WINDOWS_1252), text)
        if not self._warned:
            self._warned = True
            example = mended[start : start + 20].splitlines()[0]
            warnings.warn(
                f"{self._name} is not all UTF-8, so Windows-1252 is assumed, as in {example!r}; "
                f"if names look wrong, {self._advice}",
                stacklevel=1,
            )
        return mended.encode()


def read_text(path: str | Path) -> str:
    """Return a small text file's content, with a line feed for every line end."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_PROBLEM_BYTES + 1)
    except OSError as error:
        raise unreadable(str(path), error) from None
    if len(content) > MAX_PROBLEM_BYTES:
        raise InputError(
            f"{path} is larger than {MAX_PROBLEM_BYTES >> 20} MB; is it the right file?"
        )
    decoder = Decoder(str(path), content, advice="save the file as UTF-8")
    return b"".join(decoder.to_utf8([content])).decode()


def unreadable(name: str, error: OSError) -> InputError:
    """Return the error to raise for a file that the system would not open or read."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{name} does not exist")
    if isinstance(error, IsADirectoryError):
        return InputError(f"{name} is a directory, not a file")
    return InputError(f"{name} cannot be read: {error.strerror or error}")


def clean_name(text: str) -> str:
    r"""Return a name trimmed, with plain spaces, and with its accents composed.

    >>> clean_name(" Rue\u0301\u00a07 ") == "Ru\u00e9 7"
    True
    """
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u202f", " ")
    return text.strip(_PADDING)


def column_key(name: str) -> str:
    """Return what matters of a column's name: not its case, spaces or underscores."""
    return re.sub(r"[\s_]", "", clean_name(name)).casefold()


def name_words(name: str) -> list[str]:
    """Return the words of a column's name in lower case, however they are joined."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _codec(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {encoding!r} is not known; try utf-8, utf-16, cp1252, cp1251, gbk or cp932"
        ) from None
    return codecs.lookup(encoding).name.removesuffix("-sig")


def _refuse_binary(name: str, head: bytes, codec: str, advice: str) -> None:
    for start, kind in _NOT_TEXT.items():
        if re.match(start, head):
            raise InputError(f"{name} is {kind}")
    text = head.decode(codec, "replace").encode(errors="replace")
    if b"\0" in text.partition(b"\n")[0] or len(_CONTROL.findall(text)) > len(text) / 50:
        raise InputError(f"{name} holds binary data; if it is text after all, {advice}")
