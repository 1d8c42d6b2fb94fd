import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ercbench.conditioning import covariance, effective_rank, trim
from ercbench.core import InputError


@pytest.mark.parametrize(
    ("exponent", "rank", "condition"), [(-10, 353, 4172), (-9, 224, 1197), (-8, 101, 302)]
)
def test_the_real_stocks(real_log_returns, exponent, rank, condition):
    cov = covariance(real_log_returns())
    trimmed = trim(cov, threshold=math.exp(exponent))
    assert effective_rank(cov, math.exp(exponent)) == len(trimmed.kept) == rank
    assert (round(trimmed.condition_before), round(trimmed.condition_after)) == (106_111, condition)


def test_a_threshold_is_absolute_and_the_default_is_scale_free(returns):
    assert effective_rank(np.diag([4.0, 2, 1, 0.5]), 1.5) == 2
    for scale in (1e-12, 1, 1e8):
        assert effective_rank(scale * returns[:6].cov()) == 5


def test_trimming_drops_one_of_two_twins(returns):
    cov = returns.assign(TWIN=returns["SIM004"]).cov()
    trimmed = trim(cov)
    assert list(trimmed.dropped) in (["TWIN"], ["SIM004"])
    assert trimmed.cov.equals(cov.loc[trimmed.kept, trimmed.kept])
    assert trimmed.condition_before > 1e14
    assert trimmed.condition_after == pytest.approx(np.linalg.cond(returns.cov()))


def test_trimming_to_a_size():
    trimmed = trim(np.diag([1.0, 9, 0, 4]), size=2)
    assert (trimmed.kept.tolist(), trimmed.dropped.tolist()) == ([1, 3], [0, 2])
    assert_allclose(trimmed.singular_values, [9, 4, 1, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 3}, "from 1 to 2"),
        ({"size": 1, "threshold": 1}, "not both"),
        ({"threshold": -9}, "exp"),
        ({"threshold": 5}, "every asset"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        trim(np.eye(2), **options)
