"""A body that does not follow its polhode keeps its own values once its phase is lost."""

import numpy as np
import pytest

import polhode
from tests.attitude.bodies import spin
from tests.attitude.test_devices_together import BODY, ORBIT, equipped

MAGNET = polhode.Spacecraft(body=BODY, magnetics={"dipole_a_m2": [0.0, 0.0, 0.5]})


def lost_and_unchecked(spacecraft, **keys):
    keys |= {"record": ["magnetometer"], "output_step_s": 2000.0}
    return (spin(spacecraft, ORBIT, **keys, **more) for more in ({}, {"error_cases": 0}))


@pytest.mark.parametrize("days", [2.0, 4.0], ids=["direct", "split"])
def test_only_the_case_that_the_magnet_governs_keeps_its_own_values(days):
    keys = {"rate_deg_s": [[1.0, -0.5, 2.0], [40.0, -30.0, 20.0]], "tolerance": 1e-5}
    found, own = lost_and_unchecked(MAGNET, duration_days=days, torques=["residual-dipole"], **keys)
    lost = found.phase_known == 0
    assert lost[0].any() and np.isnan(found.quaternion[lost]).all()
    for name in "rate_deg_s", "spin_rate_deg_s", "nutation_deg", "magnetometer_nt":
        np.testing.assert_array_equal(getattr(found, name)[0], getattr(own, name)[0])
    assert lost[1].any()
    np.testing.assert_array_equal(np.diff(found.rate_envelope_deg_s[1]).any(axis=(1, 2)), lost[1])


def test_a_torque_with_a_memory_has_no_means():
    keys = {"rate_deg_s": [30.0, -20.0, 10.0], "tolerance": 1e-3, "duration_s": 2e4}
    rods = equipped(None).replace(wheels={}, magnetorquers={}, b_dot=None, magnetics=None)
    found, own = lost_and_unchecked(rods, torques=["hysteresis"], **keys)
    assert not found.phase_known[-1]
    np.testing.assert_array_equal(found.rate_deg_s, own.rate_deg_s)
    np.testing.assert_array_equal(found.magnetometer_nt, own.magnetometer_nt)
