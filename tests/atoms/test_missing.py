"""A masked entry or pandas' NA is never read as a number."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxppg as ppg

MASKED = np.ma.array([1, 1, 1], mask=[0, 1, 0])  # what it hides would pass every other check
MISSING = {
    "masked": MASKED,
    "masked flags": MASKED.astype(bool),
    "its entries": list(MASKED),
    "NA in a list": [1, pd.NA, 1],
    "nullable": pd.Series([1, None, 1], dtype="Int64"),
    "nullable flags": pd.array([True, None, True]),
    "objects": np.array([1, pd.NA, 1]),
}


class Weighted(ppg.Loss):
    def __init__(self, weight):
        self.weight = weight

    def value(self, x):
        return self.weight * x**2

    def gradient(self, x):
        return 2 * self.weight * x


def problem_of(x, eta):
    return cp.Problem(cp.Minimize(cp.sum_squares(x - 2) + eta * cp.norm1(x)))


def validate(x, error=lambda rows: 0.0, **given):
    eta = cp.Parameter(nonneg=True)
    return ppg.cross_validate(lambda rows: problem_of(x, eta), error, eta, 3, **{"values": [1], **given})


USES = {
    "time": lambda x, data: ppg.cox(x, data, [1, 0, 1]),
    "event": lambda x, data: ppg.cox(x, [1, 2, 3], data),
    "score": lambda x, data: ppg.cox(data, [1, 2, 3], [1, 0, 1]),
    "eta": lambda x, data: ppg.mcp(x, data),
    "cap": lambda x, data: ppg.capped_l1(x, 1, data),
    "argument": lambda x, data: ppg.l0(data),
    "coefficients": lambda x, data: ppg.polyval(data, x),
    "rows of a matrix": lambda x, data: ppg.singular_values([data, data]),
    "own term": lambda x, data: ppg.atom(Weighted)(x, weight=data),
    "check": lambda x, data: ppg.check(Weighted, data),
    "values": lambda x, data: validate(x, cv=2, values=data),
    "training rows": lambda x, data: validate(x, cv=[(data, [0])]),
    "test rows": lambda x, data: validate(x, cv=[([0], data)]),
}


@pytest.mark.parametrize("data", MISSING)
@pytest.mark.parametrize("use", USES)
def test_missing_entries_are_refused(use, data):
    with pytest.raises(ValueError, match="masked or missing"):
        USES[use](cp.Variable(3), MISSING[data])


@pytest.mark.parametrize("data", [np.ma.array([1, 2, 3], mask=False), pd.Series([1, 2, 3], dtype="Int64")])
def test_such_arrays_serve_if_nothing_is_missing(data):
    np.testing.assert_allclose(ppg.capped_l1(np.full(3, 9.0), data, 2).value, [2, 4, 6])


@pytest.mark.parametrize("missing", [np.ma.masked, pd.NA, np.ma.array(1, mask=True)])
def test_a_missing_error_is_not_zero(missing):
    x = cp.Variable(3)
    cv = validate(x, lambda rows: missing if x.value[0] < 1 else 5.0, cv=2, values=[3, 1])
    assert np.isnan(cv.errors[:, 0]).all() and cv.best == 1


@pytest.mark.parametrize("missing", [np.ma.masked, pd.NA, np.ma.array(1, mask=True)])
@pytest.mark.parametrize(
    "name", ["eps", "max_iter", "verbose", "seed", "count", "ratio", "n_jobs", "progress"]
)
def test_a_missing_option_is_named(name, missing):
    with pytest.raises((TypeError, ValueError), match=name):
        validate(cp.Variable(3), cv=2, **{name: missing})
