"""A small scenario as a whole process, beside the least that any Numba program must do."""

import sys

import pytest

from benchmarks.processes import POLHODE, finish

BARE_SCRIPT = """
import h5py
import numba

@numba.njit(cache=True)
def twice(x):
    return 2.0 * x

twice(1.0)
"""
SPIN = """
analysis = "propagate"
spacecraft.body = {mass_kg = 3, cm_m = [0, 0, 0], inertia_kg_m2 = [[4, 0, 0], [0, 5, 0], [0, 0, 2]]}
spacecraft.damper = {inertia_kg_m2 = 0.1, viscosity_n_m_s = 0.01}
[propagate]
method = "direct"
duration_s = 600
output_step_s = 30
rate_deg_s = [2, 1, 60]
quaternion = [0, 0, 0, 1]
torques = []
"""
SMALL = {
    "equilibrium": 'extends = "mms"\nsweep.grid."spacecraft.booms.sdp1.break_m" = [0, 20, 40]',
    "propagate": SPIN,
    "Sobol sweep": 'extends = "mms-boom-break"\nsweep.samples = 1000',
}


@pytest.fixture
def commands(tmp_path, name):
    (tmp_path / "bare.py").write_text(BARE_SCRIPT)
    (tmp_path / "small.toml").write_text(SMALL[name])
    ours = (*POLHODE, "run", tmp_path / "small.toml", "-o", tmp_path / "small.h5", "--overwrite")
    return ours, (sys.executable, tmp_path / "bare.py")


@pytest.mark.parametrize("name", SMALL)
def test_warm_start(bench, commands, name):
    ours, bare = commands
    ratio = bench.time(lambda: finish(*ours)) / bench.time(lambda: finish(*bare))
    bench.figure(f"start-up, {name}: time over the bare script's", ratio, at_most=1.5)


@pytest.mark.parametrize("name", ["equilibrium", "propagate"])
def test_first_run(bench, quick, commands, name, tmp_path):
    ours, bare = commands
    cold = {} if quick else {"POLHODE_CACHE_DIR": tmp_path / "empty-cache"}
    ratio = finish(*ours, **cold)[0] / bench.time(lambda: finish(*bare), rounds=3)
    bench.figure(f"first run, {name}: time over the bare script's", ratio, at_most=20)
