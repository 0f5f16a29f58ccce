import itertools
from contextlib import ExitStack, closing

import pytest

from sites_in_process import Hub, Spoke


@pytest.fixture
def network(tmp_path):
    """Makes a coordinator and some sites. Its `open` takes the place of a restart."""
    numbers = itertools.count()
    with ExitStack() as stack:

        def open_node(kind, problem, folder=None, **settings):
            node = kind(problem, folder or tmp_path / str(next(numbers)), **settings)
            return stack.enter_context(closing(node))

        def make(problem, sites, **settings):
            spokes = [open_node(Spoke, problem, **settings) for _ in range(sites)]
            return open_node(Hub, problem), spokes

        make.open = open_node
        yield make
