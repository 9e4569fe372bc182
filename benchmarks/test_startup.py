"""A small scenario as a whole process, beside the least that any Numba program must do."""

import compileall
import sys
from importlib import resources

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
IN_AIR = """
extends = "tricom-1r"
orbit = {model = "kepler", perigee_km = 200, apogee_km = 2000, inclination_deg = 31}
atmosphere = {model = "exponential", density_kg_m3 = 2e-10, altitude_km = 200, scale_height_km = 35}
propagate.torques = ["aerodynamic"]
"""
FIT = """
extends = "tricom-fit"
unset = ["fit.parameters"]
propagate.duration_days = 1
fit.search_samples = 8
fit.starts = 1
fit.parameters."spacecraft.damper.viscosity_n_m_s" = {bounds = [1e-9, 1e-6], scale = "log"}
"""
# An invented tumbler in a low orbit, which is both averaged and split.
LONG_SPAN = """
analysis = "propagate"
[spacecraft]
body = {mass_kg = 9, inertia_kg_m2 = [[0.2, 0, 0], [0, 0.14, 0], [0, 0, 0.11]]}
damper = {inertia_kg_m2 = 0.001, viscosity_n_m_s = 1e-6}
surface.box_m = [0.1, 0.2, 0.35]
magnetics.dipole_a_m2 = [0.02, -0.03, 0.04]
[orbit]
model = "mean"
epoch = "2024-06-01T00:00:00Z"
perigee_km = 480
apogee_km = 520
inclination_deg = 97
[atmosphere]
model = "nrlmsise-00"
f107_sfu = 140
ap = 10
[propagate]
duration_days = 60
rate_deg_s = [10, 4, -3]
torques = ["aerodynamic", "gravity-gradient", "residual-dipole"]
"""
SMALL = {
    "equilibrium": 'extends = "mms"\nsweep.grid."spacecraft.booms.sdp1.break_m" = [0, 20, 40]',
    "equilibrium, Sobol sweep": 'extends = "mms-boom-break"\nsweep.samples = 1000',
    "locate-break": 'extends = "mms-locate-break"',
    "doppler": 'extends = "mms-doppler"\ndoppler.simulation.duration_s = 600',
    "propagate": 'extends = "tricom-1r"',
    "propagate, in air": IN_AIR,
    "propagate, averaged": 'extends = "tricom-1r"\npropagate.duration_days = 1',
    "propagate, averaged in air": IN_AIR + "propagate.duration_days = 1",
    "fit": FIT,
}


@pytest.fixture(scope="module", autouse=True)
def bytecode():
    """As pip leaves a package, which a checkout under PYTHONDONTWRITEBYTECODE never becomes."""
    for package in ("polhode_engine", "polhode", "polhode_scenarios"):
        compileall.compile_dir(str(resources.files(package)), quiet=2)


@pytest.fixture
def bare(tmp_path):
    (tmp_path / "bare.py").write_text(BARE_SCRIPT)
    finish(sys.executable, tmp_path / "bare.py")
    return lambda: finish(sys.executable, tmp_path / "bare.py")[0]


@pytest.mark.parametrize("name", SMALL)
def test_start_up(bench, quick, bare, name, tmp_path):
    (scenario := tmp_path / "small.toml").write_text(SMALL[name])
    command = (*POLHODE, "run", scenario, "-o", tmp_path / "small.h5", "--overwrite")
    cache = {} if quick else {"POLHODE_CACHE_DIR": tmp_path / "empty-cache"}
    first_s, _ = finish(*command, **cache)
    # By turns, so that a slow spell of the machine meets both.
    rounds = [(finish(*command, **cache)[0], bare()) for _ in range(1 if quick else 5)]
    warm_s, bare_s = map(min, zip(*rounds, strict=True))
    bench.figure(f"start-up, {name}: time over the bare script's", warm_s / bare_s, at_most=1.5)
    bench.figure(f"first run, {name}: time over the bare script's", first_s / bare_s, at_most=20)
    bench.figure(f"start-up, {name}: the bare script", bare_s, "s")


def test_the_first_run_of_a_long_span(bench, quick, release, tmp_path):
    """From an empty cache, so most of the time is compiling."""
    (scenario := tmp_path / "span.toml").write_text(SMALL["propagate"] if quick else LONG_SPAN)
    command = (*POLHODE[1:], "run", scenario, "-o", tmp_path / "span.h5", "--overwrite")
    if quick:
        release.ours_cpu_s(*command)
        return
    ours_s = release.ours_cpu_s(*command, POLHODE_CACHE_DIR=tmp_path / "our-cache")
    theirs_s = release.cpu_s(*command, POLHODE_CACHE_DIR=tmp_path / "their-cache")
    label = "first run of a long span"
    bench.figure(f"{label}: processor time over the release's", ours_s / theirs_s, at_most=0.5)
    bench.figure(f"{label}: processor time", ours_s, "s")
