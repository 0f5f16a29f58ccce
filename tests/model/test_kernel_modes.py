"""The kernels run as plain Python, and with their indexes checked, to the same results."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from pinned import PINS, STREAMS, TOLERANCE

CHECK = """
import json, sys, numpy, pinned
from coolnet_common.model.rules.filter.posteriors import _add_products
if sys.argv[1] == "NUMBA_BOUNDSCHECK":  # show that inner kernels are checked too
    try:
        _add_products(numpy.ones((1, 2)), numpy.ones((1, 2)), numpy.ones((1, 2)))
        sys.exit("an index past the end went unnoticed")
    except IndexError:
        pass
print(json.dumps({name: pinned.result_of(name) for name in sys.argv[2:]}))
"""


@pytest.mark.parametrize(
    ("mode", "names"),
    [("NUMBA_DISABLE_JIT", ["squared", "crossed", "pairs"]), ("NUMBA_BOUNDSCHECK", list(STREAMS))],
)
def test_the_pinned_streams_give_the_same(mode, names):
    command = [sys.executable, "-W", "error", "-c", CHECK, mode, *names]
    printed = subprocess.check_output(command, cwd=PINS.parent, env=os.environ | {mode: "1"})
    results, pins = json.loads(printed), json.loads(PINS.read_text())
    for name in names:
        np.testing.assert_allclose(results[name], pins[name], rtol=TOLERANCE, atol=1e-12)
