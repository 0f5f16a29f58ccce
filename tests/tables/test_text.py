"""Small text files, such as problem files, in the encodings that editors write."""

import pytest

from coolnet_common import text
from coolnet_common.errors import InputError

TOML = 'name = "Café €"\nseed = 1\n'


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "utf-32-be", "cp1252"]
)
def test_every_encoding_gives_the_same_text_and_only_a_guess_warns(tmp_path, recwarn, codec, end):
    (tmp_path / "problem.toml").write_bytes(TOML.replace("\n", end).encode(codec))
    assert text.read_text(tmp_path / "problem.toml") == TOML
    assert len(recwarn) == (codec == "cp1252")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "does not exist"),
        (bytes(range(64)), "binary data"),
        (TOML.encode("utf-16")[:-1], "line 2: the bytes 0a are not utf-16-le"),
        (b"a" * 101, "is larger than"),
    ],
)
def test_an_unreadable_file_is_explained(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(text, "MAX_PROBLEM_BYTES", 100)
    if content:
        (tmp_path / "problem.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        text.read_text(tmp_path / "problem.toml")
