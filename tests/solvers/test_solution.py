"""A `Solution` makes its fields when they are read, and is a frozen dataclass all the same."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

from ercbench.solvers import Solution, solve


@pytest.fixture(params=["array", "labelled", "capped"])
def fresh(request, returns):
    cov = returns.cov().to_numpy() if request.param == "array" else returns.cov()
    return solve(cov, bounds=(0, 0.09) if request.param == "capped" else None)


@pytest.mark.parametrize(
    "clone", [dataclasses.replace, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))]
)
def test_a_copy_has_every_field(fresh, clone):
    other = clone(fresh)
    assert type(other) is type(fresh) is Solution and repr(other) == repr(fresh)
    np.testing.assert_array_equal(other.budget_gaps, fresh.budget_gaps)


def test_it_is_frozen(fresh):
    with pytest.raises(dataclasses.FrozenInstanceError):
        fresh.error = 0.0
    with pytest.raises(dataclasses.FrozenInstanceError):
        del fresh.volatility
    assert dataclasses.asdict(fresh)["converged"] is True
