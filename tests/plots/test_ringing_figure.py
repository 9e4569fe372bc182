"""The modes marked in the spectrum stand where the ringing has its peaks."""

import numpy as np
import pytest

from polhode_scenarios import run

FLIGHT = """
extends = "mms"
analysis = "propagate"
[propagate]
booms = "free"
spin_rate_deg_s = 18.6
duration_s = 1800
output_step_s = 2
[propagate.events]
{event}
[sweep.grid]
"spacecraft.fuel_fraction" = [1.0, 0.0]
"""


def highest_peak_and_marks(figure):
    spectrum, *marks = figure.axes[1].lines
    peak = spectrum.get_xdata()[spectrum.get_ydata().argmax()]
    return peak, np.array([mark.get_xdata()[0] for mark in marks if mark.get_label() == "mode"])


@pytest.mark.parametrize(
    "event",
    [
        'cut = { time_s = 100, boom = "sdp1", break_m = 20 }',
        'reel = { time_s = 100, boom = "sdp1", deployed_m = 50, speed_m_s = 0.02 }',
    ],
)
def test_the_highest_peak_of_a_flight_is_a_marked_mode(tmp_path, event):
    (path := tmp_path / "flight.toml").write_text(FLIGHT.format(event=event))
    result = run(path, tmp_path / "flight.h5")
    peak, marks = highest_peak_and_marks(result.plot(figures="ringing", case=1)["ringing"])
    assert len(marks) == 9
    assert np.abs(marks - peak).min() < 0.003
