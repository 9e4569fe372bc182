"""Rounded steps, grazing orbits, and runs that would never end."""

import numpy as np
import pytest

import polhode
from polhode import Status
from tests.attitude.bodies import AIR, ORBIT, damped, spin

BODY = damped([0.03, 0.04, 0.05], 1e-4, 1e-6)


@pytest.mark.parametrize(
    ("span", "step", "count"),
    [
        (10.0, 0.033333333333, 301),
        (10.0, 0.033333, 301),
        (10.0, 0.0333333334, 301),
        (3600.0, 0.14285714, 25201),
        (10.0, 0.0333, 302),
        (100.005, 1.0, 102),
    ],
)
def test_a_step_typed_as_a_long_decimal_leaves_no_sliver(span, step, count):
    times = spin(BODY, rate_deg_s=[1, 2, 3], duration_s=span, output_step_s=step).time_s
    assert (len(times), times[-1]) == (count, span)


@pytest.mark.parametrize("depth_m", [100.0, 1.0, -1.0])
@pytest.mark.parametrize("anomaly_deg", [180.0, 188.28, 311.1])
def test_a_shallow_dip_under_the_reentry_height_ends_the_case(depth_m, anomaly_deg):
    orbit = polhode.KeplerOrbit(
        perigee_km=100.0 - depth_m / 1e3,
        apogee_km=35786.0,
        inclination_deg=30.0,
        mean_anomaly_deg=anomaly_deg,
    )
    history = spin(BODY, orbit, rate_deg_s=[0, 0, 1], duration_s=37000.0, torques=[])
    if depth_m < 0:
        assert history.status == Status.OK
        return
    low, high = 6478137.0 - depth_m, 6378137.0 + 35786e3
    a, e = (low + high) / 2, (high - low) / (high + low)
    eccentric = -np.arccos((1 - 6478137.0 / a) / e)
    turn = eccentric - e * np.sin(eccentric) + np.radians(360.0 - anomaly_deg)
    assert history.status == Status.REENTERED
    assert history.end_time_s == pytest.approx(turn / np.sqrt(3.986004418e14 / a**3), abs=0.01)


def test_a_case_that_would_take_days_to_compute_ends_with_a_status():
    sail = BODY.replace(surface=polhode.Surface(box_m=[3e5, 3e5, 3e5]))
    sail = sail.with_values({"body.cm_m": [0, 1e5, 0]})
    low = ORBIT.replace(mean_anomaly_deg=0.0)
    history = spin(
        sail,
        low.replace(decay=False),
        AIR,
        rate_deg_s=[1, 2, 3],
        duration_s=1e6,
        torques=["aerodynamic"],
    )
    assert history.status == Status.STEP_TOO_SMALL
