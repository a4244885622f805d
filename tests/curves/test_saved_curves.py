"""`Curves.to_frame` and `Curves.save` lose nothing."""

import pickle

import numpy as np
import pandas as pd
import pytest

from pvjax import Curves, InputError, read
from pvjax.curves.curves import altered, facts_of, join, unreadable
from pvjax.reading import saved
from tests.samples import cell


@pytest.fixture
def curves():
    v, i = cell(noise=1e-3)
    loop = np.concatenate([v, v[::-1]]), np.concatenate([i, i[::-1]])
    metadata = {"lot": ["007", "=1+1", "é"], "point": [1, 2, 3], "wind": [0.1, np.nan, 1 / 3]}
    return join(
        [
            Curves(
                [v, v[:7], loop[0]], [i, i[:7], loop[1]], [25, np.nan, 40.5],
                names=["a", "a", "'-1,\n"], metadata=metadata,
            ),
            unreadable("broken.csv", "it is empty."),
            altered(Curves(v, i / 40, names="", current_unit="A/cm2"), current_sign=np.array([-1])),
        ]
    )  # fmt: skip


def assert_same(found, curves):
    np.testing.assert_array_equal(found.voltage, curves.voltage)
    np.testing.assert_array_equal(found.current, curves.current)
    pd.testing.assert_frame_equal(pd.DataFrame(facts_of(found)), pd.DataFrame(facts_of(curves)))
    pd.testing.assert_frame_equal(found.metadata, curves.metadata, check_dtype=False)


def test_the_frame_has_a_row_for_each_point(curves):
    frame = curves.to_frame()
    assert len(frame) == 30 + 7 + 60 + 1 + 30 and "area" not in frame
    np.testing.assert_array_equal(frame[["voltage_V", "current"]][:30].T, cell(noise=1e-3))
    assert_same(read(frame), curves)


@pytest.mark.parametrize("in_pieces", [False, True])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_saved_file_reads_back_exactly(tmp_path, monkeypatch, curves, suffix, in_pieces):
    if in_pieces:
        monkeypatch.setattr(saved, "BATCH_ROWS", 11)
        monkeypatch.setattr(saved, "BATCH_BYTES", 1000)
    (tmp_path / "pvjax.toml").write_text('current_unit = "mA"')  # which is for the raw files
    curves.save(tmp_path / f"c.{suffix}")
    assert_same(read(tmp_path / f"c.{suffix}"), curves)


def test_a_sorted_table_is_not_cut_into_fragments(tmp_path):
    v, i = cell()
    two = Curves(v, [i, i / 2], names=["a", "b"])
    np.testing.assert_array_equal(read(two.to_frame().sort_values("point")).current, two.current)
    path = tmp_path / "c.csv"
    two.save(path)
    pd.read_csv(path).sort_values("point").to_csv(path, index=False)
    with pytest.raises(InputError, match="has been changed"):
        read(path)
    np.testing.assert_allclose(read(path, id_column="curve").current, two.current)


def test_a_later_format_is_refused(tmp_path, curves):
    curves.save(path := tmp_path / "c.parquet")
    pd.read_parquet(path).assign(pvjax_curves=2).to_parquet(path)
    with pytest.raises(InputError, match="newer pvjax"):
        read(path)


def test_curves_pickled_before_a_fact_was_added():
    old = Curves(*cell())
    del facts_of(old)["pooled"]
    assert list(facts_of(pickle.loads(pickle.dumps(old)))["pooled"]) == [0]
