import numpy as np
import pandas as pd
import pytest

from pvjax.results.frames import frame_of

USUAL = {
    "curve": np.array([7, 8]),
    "a": np.array([1.5, np.nan]),
    "status": np.array(["ok", "=é"], object),
    "b": np.array([np.inf, 0]),
}


@pytest.mark.parametrize(
    "other",
    [
        np.array([True, False]),
        np.array([1, 2], np.float32),
        np.array(["a", None], object),
        np.array(["a", np.nan], object),
        np.array(["a", "bc"]),
        np.array(["2026-01-01", "NaT"], "datetime64[s]"),
        pd.array([2**60, None], "Int64"),
    ],
    ids=str,
)
def test_the_frame_is_the_one_that_pandas_would_make(other):
    columns = USUAL | {"other": other}
    pd.testing.assert_frame_equal(frame_of(columns), pd.DataFrame(columns), check_exact=True)


def test_frames_share_nothing_that_a_user_can_change():
    first = frame_of(USUAL)
    first.columns.name, first.loc[0, "a"] = "changed", 9
    pd.testing.assert_frame_equal(frame_of(USUAL), pd.DataFrame(USUAL))
    assert USUAL["a"][0] == 1.5
