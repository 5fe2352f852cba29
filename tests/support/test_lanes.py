import numba
import numpy as np
import pytest

from graphbayes.support import lanes
from graphbayes.support.lanes import LANES, aligned_zeros, either_negative, load, store, total


@numba.njit
def combine(x, scalar):
    a, b = load(x, 0), load(x, 1)
    store(x, 2, scalar * a - a * b + (scalar - b) + (scalar + a))
    return total(a)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lanes_compute_as_rows_do_and_touch_no_other_row(dtype):
    # Small whole numbers are exact, and the offset leaves the rows unaligned.
    x = np.random.default_rng(0).integers(-9, 9, 4 * LANES + 1).astype(dtype)[1:].reshape(4, LANES)
    expected, (a, b) = x.copy(), x[:2]
    expected[2] = 2.5 * a - a * b + (2.5 - b) + (2.5 + a)
    assert combine(x, 2.5) == a.sum()
    np.testing.assert_array_equal(x, expected)


@numba.njit
def reduce_and_choose(x):
    a, b = load(x, 0), load(x, 1)
    store(x, 2, lanes.where_positive(a, lanes.root(a) / b, 7.0))
    return total(a), lanes.product(a), lanes.least(a)


@pytest.mark.parametrize("width", [2, 32])
def test_lanes_of_another_width(width):
    x = np.random.default_rng(0).normal(size=(4, width))
    expected, (a, b) = x.copy(), x[:2]
    expected[2] = np.where(a > 0, np.abs(a) ** 0.5 / b, 7.0)
    assert reduce_and_choose(lanes.as_lanes(x)) == pytest.approx((a.sum(), a.prod(), a.min()))
    np.testing.assert_allclose(x, expected)


def test_the_signs_have_a_bit_for_each_lane():
    signs = numba.njit(lambda x: either_negative(load(x, 0), load(x, 1)))
    for x in np.random.default_rng(0).integers(-1, 3, (20, 2, LANES)).astype(float):
        assert signs(x) == (x < 0).any(axis=0) @ 2 ** np.arange(LANES)


@pytest.mark.parametrize("shape", [(1, LANES), (4, 7, LANES)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_aligned_zeros_start_on_a_cache_line(shape, dtype):
    for zeros in [aligned_zeros(shape, dtype) for _ in range(8)]:
        np.testing.assert_array_equal(zeros, np.zeros(shape, dtype), strict=True)
        assert zeros.ctypes.data % 64 == 0 and zeros.flags.c_contiguous
