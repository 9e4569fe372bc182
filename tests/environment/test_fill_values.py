"""Fill values in a space-weather file are gaps. The indices here are made up."""

import numpy as np
import pytest

from polhode.core.errors import InputError
from polhode.environment.atmosphere.indices import RecordedIndices
from polhode_scenarios import run

AP = [*(f"AP{n}" for n in range(1, 9)), "AP_AVG"]
QUIET = dict.fromkeys(AP, 7) | {"F10.7_OBS": 100, "F10.7_ADJ": 100, "F10.7_OBS_CENTER81": 100}
DAYS = np.datetime64("2021-04-01") + np.arange(30)
FILLS = [
    *({"F10.7_OBS": fill} for fill in (999.9, 999, 9999, 0, -1, 9.9)),
    *({"F10.7_OBS_CENTER81": fill} for fill in (999.9, 500, 0)),
    *(dict.fromkeys(AP, fill) for fill in (999, 99, 255, -1)),
]


def indices(folder, fill, days, replace=True):
    lines = [",".join(["DATE", "F10.7_DATA_TYPE", *QUIET])]
    for number, day in enumerate(DAYS):
        values = QUIET | (fill if 12 <= number < 12 + days else {})
        lines.append(",".join(map(str, [day, "OBS", *values.values()])))
    (folder / "weather.csv").write_text("\n".join(lines))
    return RecordedIndices(folder / "weather.csv", None, replace, True)


@pytest.mark.parametrize("fill", [*FILLS, {"F10.7_OBS": 555.5}], ids=str)
def test_five_days_of_them_are_too_long_a_gap(tmp_path, fill):
    with pytest.raises(InputError, match=r"lacks the indices for 2021-04-1[34]"):
        indices(tmp_path, fill, 5).require(DAYS[5], DAYS[25])


@pytest.mark.parametrize("replace", [True, False])
@pytest.mark.parametrize("fill", FILLS, ids=str)
def test_two_days_are_bridged_and_told(tmp_path, caplog, fill, replace):
    recorded = indices(tmp_path, fill, 2, replace)
    recorded.require(DAYS[5], DAYS[25])
    flux, mean, ap = recorded.at(DAYS[5:25])
    assert {*flux, *mean} == {100} and set(ap.ravel()) == {7}
    assert "missing on 2021-04-13, 2021-04-14" in caplog.text


def test_a_replaced_burst_is_kept_in_the_result(tmp_path):
    indices(tmp_path, {"F10.7_OBS": 300}, 1)
    tables = {
        "extends": "tricom-1r",
        "orbit": {"model": "kepler", "perigee_km": 300, "apogee_km": 300, "inclination_deg": 30},
        "atmosphere": {"model": "nrlmsise-00", "indices_file": str(tmp_path / "weather.csv")},
        "propagate": {"epoch": "2021-04-14", "duration_s": 1.0, "torques": ["aerodynamic"]},
    }
    result = run(tables, tmp_path / "a.h5")
    (warning,) = result.warnings
    assert "2021-04-13 (a radio burst?)" in warning
    assert warning in result.summary(every_output=True)
