import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib import pvsystem

import pvjax
from pvjax import Curves, InputError
from pvjax.curves import cleaning, measured
from pvjax.curves.curves import altered
from tests.samples import CELL, cell


def cleaned(v, i, **facts):
    curves = altered(Curves(v, i), **{name: np.array([x]) for name, x in facts.items()})
    return cleaning.clean(curves, *next(cleaning.buckets(curves)))


def test_blocks_lists_and_subsets():
    ragged = Curves([[1, 2, 3], [4, 5]], [[6, 7, 8], [9, 10]], temp_cell=[20, 30], names=["a", "b"])
    block = Curves(ragged.voltage, ragged.current)
    assert list(block.lengths) == [3, 2] and not block._facts["dropped"].any()
    assert ragged["b"].temp_cell == 30 and ragged[::-1].current[0, 1] == 10
    assert pvjax.read([([1, 2], [3, 4]), ([5, 6], [7, 8])]).current.tolist() == [[3, 4], [7, 8]]
    assert Curves([1, 2], [[3, 4], [5, 6]]).voltage.tolist() == [[1, 2], [1, 2]]
    assert Curves([1, 2, 3], [1, 9.91e37, np.nan])._facts["dropped"] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1, 2, 3]), "one current for each voltage"),
        ((np.ones((2, 3)), np.ones((3, 3))), "one curve in each row"),
        ((np.ones((2, 2, 2)), np.ones((2, 2, 2))), "shape"),
        ((["a"], [1]), "real numbers"),
        (([1, 2], [1, 2], [20, 30]), "one for each of the 1 curves"),
        (([1, 2], [1, 2], -300), "above -273.15"),
    ],
)
def test_wrong_arrays_name_the_fix(arguments, message):
    with pytest.raises(InputError, match=message):
        Curves(*arguments)


@given(
    st.sampled_from([1, -1]),
    st.sampled_from([1, -1]),
    st.sampled_from([0, 0.003, 0.76]),
    st.sampled_from([0, -0.3]),
    st.integers(0, 99),
)
def test_any_convention_and_order_gives_the_same_curve(
    voltage_sign, current_sign, photocurrent, first, seed
):
    v, i = cell(first=first, photocurrent=photocurrent, resistance_shunt=5e3)
    order = np.random.default_rng(seed).permutation(len(v))
    block = cleaned(voltage_sign * v[order], current_sign * i[order])
    np.testing.assert_array_equal(block.points["voltage"][0, :30], v)
    np.testing.assert_array_equal(block.points["current"][0, :30], i)
    assert block.dark[0] == (photocurrent == 0)


def test_a_noisy_dark_curve_is_dark():
    assert all(
        cleaned(*cell(100, photocurrent=0, resistance_shunt=1e5, noise=1e-3, seed=k)).dark[0]
        for k in range(20)
    )


def test_clipped_points_are_left_out_and_flat_ones_are_not():
    v, i = cell(60, last=0.7)
    assert cleaned(v, np.maximum(i, -0.5)).clipped == np.sum(i < -0.5) > 3
    assert cleaned(v, np.minimum(i, 0.7), compliance=0.7).clipped >= np.sum(i > 0.7)
    for points in (8, 15, 200):
        assert cleaned(*cell(points, first=-0.5, resistance_shunt=np.inf)).clipped == 0
    assert cleaned(np.r_[v, v[-1], v[-1]], np.r_[i, i[-1], i[-1]]).clipped == 0


@pytest.mark.parametrize(("first", "last"), [(-0.1, 0.6), (0.02, 0.57)])
def test_measured_key_points_match_pvlib(first, last):
    ours, exact = (
        measured.key_points(cleaned(*cell(400, first, last))),
        pvsystem.singlediode(**CELL),
    )
    for name in ("i_sc", "v_oc", "p_mp"):
        assert ours[name][0] == pytest.approx(exact[name], rel=1e-3)
    assert np.isnan(measured.key_points(cleaned(*cell(last=0.3)))["v_oc"][0])
