"""The filter's results do not move unless someone means them to. See tests/pinned.py."""

import json

import numpy as np
import pytest
from scipy.stats import truncnorm

from coolnet_common.model.rules.filter import prices
from pinned import PINS, STREAMS, TOLERANCE, result_of


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_gives_what_it_gave(name):
    expected = json.loads(PINS.read_text())[name]
    np.testing.assert_allclose(result_of(name), expected, rtol=TOLERANCE, atol=1e-12)


@pytest.mark.parametrize("depth", [-2.0, 1.0, 6.0, 40.0])
def test_an_answer_is_a_truncated_gaussian_up_to_six_standard_deviations(depth):
    innovation, inflation, _ = prices._truncated(depth, 1.0, accepted=False)
    mean, variance = truncnorm.stats(min(depth, 6), np.inf)
    assert (innovation / inflation, 1 - 1 / inflation) == pytest.approx((mean, variance))


def test_the_bias_of_a_price_that_is_never_offered_keeps_a_bounded_variance():
    precisions = np.full(prices.BIASES, 100.0)
    prices.add_bias_noise(precisions, 1e9)
    np.testing.assert_allclose(1 / precisions, 0.1)
