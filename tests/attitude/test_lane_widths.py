"""A long span and its error estimate have the same bits with four lanes as with eight."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

SCRIPT = """
import sys
import numpy as np
import polhode
from polhode.vectors import exp
from tests.attitude.bodies import AIR, DATED_ORBIT, equipped, spin


@polhode.torque(reads="air")
def windmill(state, gain_n_s):
    return (gain_n_s * exp(-1e10 * state.density_kg_m3)) * state.airspeed_m_s


path, kind = sys.argv[1:]
spacecraft, torques = equipped(1e-4), ["aerodynamic", "gravity-gradient", "solar-pressure"]
if kind == "tabulated":
    spacecraft = equipped().with_values({"surface.speed_ratio": 8.0})
    torques = ["aerodynamic", windmill(gain_n_s=1e-12)]
rate = [0.5, 1.0, 150.0] if kind == "averaged" else [9.0, 2.0, -1.5]
found = spin(spacecraft, DATED_ORBIT, AIR, rate_deg_s=rate, duration_days=4.0, torques=torques)
assert found.averaged_steps if kind == "averaged" else found.split_steps
np.save(path, np.column_stack([found.momentum_n_m_s, found.momentum_error]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["split", "tabulated", "averaged"])
def test_the_bits_do_not_depend_on_the_lanes(kind, tmp_path):
    (script := tmp_path / "span.py").write_text(SCRIPT)
    for lanes in "4", "8":
        settings = {"POLHODE_LANES": lanes, "PYTHONPATH": str(Path(__file__).parents[2])}
        command = sys.executable, script, tmp_path / lanes, kind
        subprocess.run(command, env=os.environ | settings, check=True)
    four, eight = (np.load(tmp_path / f"{lanes}.npy") for lanes in "48")
    assert np.isfinite(four).all()
    np.testing.assert_array_equal(four, eight)
