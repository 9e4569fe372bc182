"""An instant stays what it is, whatever it passes through."""

import copy
import datetime
import pickle

import numpy as np
import pandas as pd
import pydantic
import pytest
import xarray as xr

from polhode import InputError
from polhode.time import Instant, as_instants, format_times

TEXTS = ["2016-12-31T23:59:59", "2016-12-31T23:59:60", "2017-01-01T00:00:00"]
TIMES = Instant(TEXTS)
SECOND = np.timedelta64(1, "s")


class Pass(pydantic.BaseModel):
    times: Instant


def through_dask(times):
    dask = pytest.importorskip("dask")
    return dask.delayed(copy.copy)(times, pure=True).compute(scheduler="synchronous")


PASSAGES = {
    "pickle": lambda t: pickle.loads(pickle.dumps(t)),
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "dask": through_dask,
    "pydantic": lambda t: Pass(**Pass(times=t).model_dump()).times,
    "json": lambda t: Pass.model_validate_json(Pass(times=t).model_dump_json()).times,
    "repr": lambda t: eval(repr(t)),
    "numpy": lambda t: Instant(np.array(t)),
    "xarray": lambda t: Instant(xr.DataArray(t)),
}


@pytest.mark.parametrize("passage", PASSAGES.values(), ids=PASSAGES)
@pytest.mark.parametrize("times", [TIMES, TIMES[1]], ids=["array", "scalar"])
def test_an_instant_survives(passage, times):
    after = passage(times)
    assert type(after) is Instant
    assert np.array_equal(after.tai, times.tai)


def test_arithmetic_counts_si_seconds_across_a_leap_second():
    for step in (SECOND, datetime.timedelta(seconds=1), pd.Timedelta(seconds=1)):
        assert TIMES[0] + step == step + TIMES[0] == TIMES[2] - step == TIMES[1]
    assert format_times(TIMES[0] + np.arange(3) * SECOND).tolist() == TEXTS
    assert format_times(np.arange(3) * SECOND + TIMES[0]).tolist() == TEXTS
    assert TIMES[2] - TIMES[0] == np.datetime64(TEXTS[2]) - TIMES[0] == 2 * SECOND
    assert (np.diff(TIMES) == SECOND).all()
    assert TIMES[0] + pd.Timedelta(nanoseconds=1) > TIMES[0]


def test_what_is_no_sum_of_times_is_refused():
    for other in (1, 1.0, TIMES[0]):
        with pytest.raises(TypeError, match="add_seconds"):
            TIMES + other
    with pytest.raises(InputError, match="outside the years"):
        TIMES + np.timedelta64(300_000, "D")


def test_instants_are_sorted_joined_and_looked_up():
    shuffled = TIMES[[2, 0, 1]]
    for found in (
        np.sort(shuffled),
        sorted(shuffled),
        np.unique(np.concatenate([shuffled, TIMES])),
        np.append(TIMES[:2], np.datetime64(TEXTS[2])),
        np.where([True, True, False], TIMES, TEXTS[2]),
        pd.Series(shuffled).sort_values(),
        pd.concat([pd.Series(TIMES[:1]), pd.Series(list(TIMES[1:]))]),
    ):
        assert format_times(found).tolist() == TEXTS
    assert np.searchsorted(TIMES, TEXTS[1]) == 1
    assert (TIMES > TEXTS[0]).tolist() == [False, True, True]  # noqa: SIM300
    assert {TIMES[1]: "leap"}[Instant(TEXTS[1])] == "leap"
    assert TIMES[0] not in (None, "no time", 5)


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: np.asarray(t, "M8[ns]"),
        lambda t: np.array(list(t), "M8[ns]"),
        lambda t: np.datetime64(t[0]),
        lambda t: pd.Timestamp(t[0]),
        np.datetime_as_string,
        pd.to_datetime,
        pd.DatetimeIndex,
    ],
)
def test_no_library_takes_an_instant_for_a_date_of_its_own(convert):
    with pytest.raises((TypeError, ValueError)):
        convert(TIMES)


def test_an_instant_never_changes():
    readings = np.array(["2020-01-01"], "M8[ns]")
    times = as_instants(readings, "TAI")
    readings += SECOND
    assert times.tai[0] == np.datetime64("2020-01-01")
    with pytest.raises(ValueError, match="read-only"):
        times.tai[0] = readings[0]
