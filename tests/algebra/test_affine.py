"""Vectors of linear expressions, against the same steps on their values."""

import numpy as np
import pytest
from scipy import sparse

from cppval.algebra.affine import Affine

STEPS = {
    "sum": lambda first, second, numbers: first + second,
    "difference from numbers": lambda first, second, numbers: numbers - first,
    "one for all, on the left": lambda first, second, numbers: first[:1] + second,
    "one for all, on the right": lambda first, second, numbers: first - second[:1],
    "one for all numbers": lambda first, second, numbers: first[:1] + numbers,
    "product": lambda first, second, numbers: 2 * first * numbers,
    "mask": lambda first, second, numbers: first[numbers > 0],
    "repeated positions": lambda first, second, numbers: first[np.array([3, 0, 3])],
}


@pytest.fixture(params=[6, 20_000], ids=["few variables", "many variables"])
def sample(request):
    """Two vectors, of which the first was made before the last variable, and a point."""
    rng = np.random.default_rng(0)
    width = request.param
    first, second = (
        Affine(rng.normal(size=(5, columns)) * (rng.random((5, columns)) < 0.5), rng.normal(size=5))
        for columns in (width - 1, width)
    )
    return first, second, rng.normal(size=width)


def values(expressions, point):
    return expressions.padded(len(point)) @ point + expressions.constant


@pytest.mark.parametrize("step", STEPS)
def test_arithmetic_commutes_with_taking_values(step, sample):
    first, second, point = sample
    numbers = np.array([1.5, -2, 0, 4, 0.5])
    expected = STEPS[step](values(first, point), values(second, point), numbers)
    np.testing.assert_allclose(STEPS[step](first, second, numbers).at(point), expected)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda weights: weights[0]])
def test_so_do_stacking_and_mixing(form, sample):
    first, second, point = sample
    weights = form(np.arange(30.0).reshape(3, 10) % 4)
    expected = weights @ np.concatenate([values(first, point), values(second, point)])
    np.testing.assert_allclose(Affine.stack([first, second]).mix(weights).at(point), expected)
