"""Files that commands write: checked before the work begins, and never left half written."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from coolnet_common.errors import InputError


def check_output(path: str | None, *others: str | None) -> None:
    """Refuse a path that cannot be written, or that is one of the command's other files."""
    if path is None or path == "-":
        return
    target = Path(path)
    if target.is_dir() or not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: it is a folder, or its folder is missing or locked")
    if any(other and Path(other).resolve() == target.resolve() for other in others):
        raise InputError(f"writing {path} would overwrite another file of this command")


@contextmanager
def writing(path: str | None) -> Iterator[TextIO]:
    """Write UTF-8 text to a file, or with no path or "-", to standard output."""
    if path is None or path == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
        sys.stdout.flush()
        return
    target = Path(path)
    in_place = target.is_symlink() or (target.exists() and not target.is_file())  # a pipe, say
    draft = target if in_place else target.with_name(f".{target.name}.{os.getpid()}.tmp")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not in_place:
            draft.replace(target)
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)
