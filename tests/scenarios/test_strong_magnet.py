"""Limits and fits do not rest on the polhode of a body that a magnet or a device governs."""

import re

import numpy as np
import pytest

import polhode
from polhode.core.errors import InputError
from polhode.fitting.model import Tables
from polhode.fitting.phase import follows_phase, require_weak_magnet
from tests.attitude.test_devices_together import BODY, ORBIT, equipped
from tests.fitting.support import GYRO, RATE, fit_of, write

DIPOLE = "spacecraft.magnetics.dipole_a_m2"


def limited(toy, step_s, dipole=0.5, rate=(0.0, 0.0, 0.0)):
    return toy(
        {
            "analysis": "propagate",
            "spacecraft": {
                "body": {"mass_kg": 2.4, "inertia_kg_m2": np.diag([0.011, 0.013, 0.004])},
                "magnetics": {"dipole_a_m2": [0.0, 0.0, dipole]},
            },
            "orbit": {"model": "kepler", "epoch": "2025-06-01T00:00:00Z", "inclination_deg": 51.6}
            | {"perigee_km": 410.0, "apogee_km": 420.0},
            "propagate": {"rate_deg_s": list(rate), "duration_s": 3000.0, "error_cases": 0}
            | {"torques": ["residual-dipole"], "output_step_s": step_s},
            "limits": {"fast": {"dataset": "spin_rate_deg_s", "max": 100.0}},
        }
    )


def test_a_limit_on_a_libration_is_refused_with_a_step_that_serves(toy):
    with pytest.raises(InputError, match=r"output_step_s.*extremes of spin_rate") as refusal:
        limited(toy, 1000.0)
    step_s = float(re.search(r"give ([\d.]+) or less", str(refusal.value))[1])
    assert limited(toy, step_s)["status"].tolist() == [0]


def test_a_weak_magnet_keeps_sparse_outputs_and_the_summary_says_what_they_show(toy):
    found = limited(toy, 1000.0, 1e-3, (20.0, -30.0, 45.0))
    assert f"(at the outputs, least {found['spin_rate_deg_s'].min():.5g}," in found.summary()


def magnet(dipole):
    return polhode.Spacecraft(body=BODY, magnetics={"dipole_a_m2": [0.0, 0.0, dipole]})


def sparse(tmp_path, spacecraft, torque, **keys):
    times = np.arange(20) * 600.0
    path = write(tmp_path / "gyro.csv", GYRO, times, np.tile([1.0, -0.5, 2.0], (20, 1)))
    fit = fit_of(path, {f"{RATE}[0]": (0.0, 2.0)}, **keys)
    settings = polhode.Propagation(rate_deg_s=[1.0, -0.5, 2.0], duration_s=12e3, torques=[torque])
    tables = Tables(spacecraft=spacecraft, propagate=settings, orbit=ORBIT)
    return fit.measurements(None, 12e3), fit, tables


@pytest.mark.parametrize("torque", ["hysteresis", "b-dot", "residual-dipole"])
def test_a_governed_body_is_fitted_turn_by_turn_or_refused(tmp_path, torque):
    craft = magnet(0.5) if torque == "residual-dipole" else equipped(None).replace(wheels={})
    assert follows_phase(*sparse(tmp_path, craft, torque))
    for keys in {"bin_s": 1200.0}, {"averaged": True}, {"follow_phase": False}:
        with pytest.raises(InputError, match=r"off its polhode.*turn by turn"):
            follows_phase(*sparse(tmp_path, craft, torque, **keys))


def test_a_weak_magnet_is_fitted_by_the_polhode_unless_it_comes_out_strong(tmp_path):
    data, fit, tables = sparse(tmp_path, magnet(1e-4), "residual-dipole")
    assert not follows_phase(data, fit, tables)
    require_weak_magnet(data, tables, {f"{DIPOLE}[2]": 2e-4})
    with pytest.raises(InputError, match="follow_phase = true"):
        require_weak_magnet(data, tables, {f"{DIPOLE}[2]": 0.5})
