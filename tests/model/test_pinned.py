"""The filter's results do not move unless someone means them to. See tests/pinned.py."""

import json

import numpy as np
import pytest

from pinned import PINS, STREAMS, TOLERANCE, result_of


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_gives_what_it_gave(name):
    expected = json.loads(PINS.read_text())[name]
    np.testing.assert_allclose(result_of(name), expected, rtol=TOLERANCE, atol=1e-12)
