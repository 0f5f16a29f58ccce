"""Zip archives, workbooks and JSON arrays, as the CSV or JSON Lines that they amount to."""

import json
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO

from coolnet._tables.files.blocks import MAX_ROW_BYTES
from coolnet._tables.files.content import Content, open_content
from coolnet._tables.files.options import FileOptions
from coolnet_common.errors import InputError, listed

_ZIP, _OLD_OFFICE = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_TABLE_NAME = re.compile(r"\.(csv|tsv|jsonl?|ndjson|parquet|xls[xmb]?|ods)(\.gz)?$", re.IGNORECASE)
_GAP = re.compile(r"\s*")


@contextmanager
def open_file(path: str, options: FileOptions) -> Iterator[tuple[Content, FileOptions]]:
    """Yield content in one of the plain formats, and the options with which to read it."""
    with open_content(path) as content, ExitStack() as stack:

        def scratch() -> IO[bytes]:
            return stack.enter_context(tempfile.TemporaryFile())

        if content.head.startswith(_ZIP) and _unzip(content, member := scratch()):
            content = Content(content.name, member)
        if content.head.startswith((*_ZIP, _OLD_OFFICE)):
            from coolnet._tables.files.workbook import sheet_as_csv

            content, options = sheet_as_csv(content, options, scratch())
        elif options.sheet:
            raise InputError(f"--sheet is for workbooks, and {content.name} is none")
        elif content.format(options) == "jsonl" and content.start.startswith(b"[{"):
            (lines := scratch()).writelines(_items(content, options))
            content = Content(content.name, lines, unit="item")
            options = replace(options, format="jsonl", encoding="utf-8")
        yield content, options


def _unzip(content: Content, out: IO[bytes]) -> bool:
    """Copy out an archive's one table, or return False if the archive is a workbook."""
    try:
        with content.seekable() as file, zipfile.ZipFile(file) as archive:
            if _WORKBOOK_PARTS & set(archive.namelist()):
                return False
            files = [
                name
                for name in archive.namelist()
                if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
            ]
            tables = list(filter(_TABLE_NAME.search, files)) or files
            if len(tables) != 1:
                held = listed(tables, 5) if tables else "no file"
                raise InputError(f"{content.name} must hold one table, but holds {held}")
            if archive.getinfo(tables[0]).flag_bits & 1:
                raise InputError(f"{content.name} needs a password; unpack it first")
            with archive.open(tables[0]) as member:
                shutil.copyfileobj(member, out)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError) as error:
        raise InputError(
            f"{content.name} starts as a zip archive or an Excel workbook does, "
            f"but cannot be unpacked: {error}"
        ) from None
    return True


def _items(content: Content, options: FileOptions) -> Iterator[bytes]:
    """Yield each item of a JSON array as a line, holding only a few in memory."""
    parser = json.JSONDecoder(parse_int=str, parse_float=str)
    text, count, expected = "", 0, "["
    for chunk in options.decoder(content.name, content.head).to_utf8(content.chunks()):
        text, done = text + chunk.decode(), 0
        while text[(mark := _skip(text, done)) : mark + 1] == expected:
            try:
                end = parser.raw_decode(text, start := _skip(text, mark + 1))[1]
            except (ValueError, RecursionError):
                break
            if end == len(text):  # It may be half of a number.
                break
            yield text[start:end].replace("\n", " ").encode() + b"\n"
            count, done, expected = count + 1, end, ","
        if len(text := text[done:]) > MAX_ROW_BYTES:
            break
    if text.strip() != "]":
        raise InputError(
            f"{content.name} is not a whole JSON array: after item {count:,} comes "
            f"{repr(text.strip()[:60]) if text.strip() else 'nothing'}"
        )


def _skip(text: str, position: int) -> int:
    gap = _GAP.match(text, position)
    return gap.end() if gap else position
