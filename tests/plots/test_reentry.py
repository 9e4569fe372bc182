"""Cases that re-enter are drawn and told of up to their ends."""

import numpy as np
import pytest

from polhode import InputError, Status
from polhode_scenarios import run
from tests.plots.support import words_in

DECAY = """
extends = "tricom-1r"
[orbit]
model = "mean"
epoch = "2018-03-01T00:00:00Z"
perigee_km = 160.0
apogee_km = 160.0
inclination_deg = 50.0
ballistic_coefficient_kg_m2 = 50.0
[atmosphere]
model = "exponential"
density_kg_m3 = 1e-9
altitude_km = 160.0
scale_height_km = 20.0
[propagate]
duration_days = 1.0
torques = []
"""


def decayed(folder, coefficients):
    (folder / "decay.toml").write_text(DECAY)
    swept = {"sweep.grid.orbit.ballistic_coefficient_kg_m2": coefficients}
    return run(folder / "decay.toml", folder / "decay.h5", overrides=swept)


@pytest.mark.parametrize("coefficients", [[20.0, 50.0], [20.0, 50.0, 5000.0]])
def test_a_sweep_draws_each_history_until_reentry(tmp_path, coefficients):
    result = decayed(tmp_path, coefficients)
    assert (result["status"][:2] == Status.REENTERED).all()
    figures = result.plot(figures=["spin", "orbit"])
    lines = figures["orbit"].axes[0].lines
    ends_h = [line.get_xdata()[np.isfinite(line.get_ydata())].max() for line in lines]
    assert ends_h == pytest.approx(result["end_time_s"] / 3600, abs=0.05)
    assert f"{len(coefficients)} cases; 2 end at re-entry" in words_in(figures["spin"])
    assert "perigee argument" not in words_in(figures["spin"])  # the orbit is circular
    with pytest.raises(InputError, match=r'propagate.record = \["torques"\]'):
        result.plot(figures="torques")


def test_bands_of_the_perigee_argument_pass_through_zero(tmp_path):
    (tmp_path / "decay.toml").write_text(DECAY)
    swept = {"orbit.apogee_km": 2e3, "sweep.grid.orbit.arg_perigee_deg": [*range(-10, 4)]}
    result = run(tmp_path / "decay.toml", tmp_path / "decay.h5", overrides=swept)
    panels = result.plot(figures="spin")["spin"].axes
    (panel,) = (axes for axes in panels if "perigee" in axes.get_ylabel())
    assert np.ptp(panel.get_ylim()) < 30


def test_the_summary_says_when(tmp_path):
    result = decayed(tmp_path, [50.0])
    hours = result["end_time_s"][0] / 3600
    assert f"Re-entry came after {hours:.4g} h, at 2018-03-01T" in result.summary()
    assert "Until then, the spin rate went from 600.34 to " in result.summary()
