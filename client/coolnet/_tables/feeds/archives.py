"""Reading a rotated file, which may be compressed with anything that logrotate is usually given."""

import bz2
import gzip
import lzma
import re
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from coolnet_common.logs import warn

_SUFFIX = re.compile(r"\.(gz|bz2?|xz|lzma|zstd?|lz4|lzo?|br|zip|7z|Z)")
_UNPACKERS: dict[bytes, Callable[[BinaryIO], Any]] = {  # by a file's first bytes
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x5d\0\0": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
    b"\x04\x22\x4d\x18": lambda file: pa.CompressedInputStream(file, "lz4"),
}
_CHUNK_BYTES = 1 << 16


def bytes_before(file: BinaryIO, end: int, size: int) -> bytes:
    """The last `size` of the text's first `end` bytes, or of as many as can be had."""
    kept = b""
    for chunk in _chunks(file, quietly=True):
        kept, end = (kept + chunk[:end])[-size:], end - len(chunk)
        if end <= 0:
            break
    return kept


def plain_name(path: Path) -> str:
    """Its name before it was compressed. logrotate's `compressext` may be anything."""
    packed = bool(_SUFFIX.fullmatch(path.suffix))
    if not packed and path.suffix[1:2].isalpha():
        with suppress(OSError), path.open("rb") as file:
            packed = can_unpack(file)
    return path.stem if packed else path.name


def can_unpack(file: BinaryIO) -> bool:
    return _unpacker(file) is not None


def unpacked(file: BinaryIO) -> BinaryIO:
    """A nameless temporary file with the text of a compressed one."""
    plain = tempfile.TemporaryFile()  # noqa: SIM115
    plain.writelines(_chunks(file, quietly=False))
    plain.flush()
    return plain


def _unpacker(file: BinaryIO) -> Callable[[BinaryIO], Any] | None:
    file.seek(0)
    start = file.read(8)
    file.seek(0)
    return next((how for magic, how in _UNPACKERS.items() if start.startswith(magic)), None)


def _chunks(file: BinaryIO, quietly: bool) -> Iterator[bytes]:
    """The text up to any damage."""
    try:
        with open(file.fileno(), "rb", closefd=False) as own:  # Arrow closes what it is given
            stream = how(own) if (how := _unpacker(own)) else own
            read = stream.read if isinstance(stream, pa.NativeFile) else stream.read1
            yield from iter(lambda: read(_CHUNK_BYTES), b"")
    except (OSError, EOFError, zlib.error, lzma.LZMAError, pa.ArrowException) as error:
        if not quietly:
            warn(f"{file.name} is damaged ({error}), so its last rows are not learned")
