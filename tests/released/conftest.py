import zipfile

import pytest


@pytest.fixture
def states(request, tmp_path):
    """The folders of the test module's `ARCHIVE`."""
    with zipfile.ZipFile(request.module.ARCHIVE) as archive:
        archive.extractall(tmp_path / "states")
    return tmp_path / "states"
