import pytest

from processes import Cluster


@pytest.fixture
def cluster(tmp_path):
    """Real coordinator and learner processes, started on request and all stopped at the end."""
    made = Cluster(tmp_path)
    yield made
    made.close()
