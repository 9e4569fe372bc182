"""`method = "auto"` on ordinary spacecraft: is it right, and does it know how right?"""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import polhode
from polhode_scenarios import run
from tests.attitude.bodies import EVERY_TORQUE
from tests.attitude.soundness import faults, momentum_errors

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

FLEET = sorted((Path(__file__).parents[1] / "reference" / "fleet").glob("*.toml"))
# Simulated kinds: the least and greatest sides in m, the density in kg/m3, and rates in deg/s.
KINDS = {
    "cubesat": ([0.1, 0.1, 0.1], [0.12, 0.23, 0.35], 1200.0, (2.0, 120.0)),
    "rocket-body": ([2.0, 2.0, 6.0], [3.0, 3.0, 10.0], 40.0, (1.0, 60.0)),
    "box-wing": ([1.5, 1.5, 1.5], [2.5, 2.5, 4.0], 120.0, (0.3, 10.0)),
    "sphere": ([0.3, 0.3, 0.3], [0.302, 0.302, 0.302], 2000.0, (5.0, 120.0)),
}
# The least and greatest perigee in km, and how far the apogee lies above it.
ORBITS = {
    "leo": (420.0, 900.0, 60.0),
    "gto": (230.0, 600.0, 35300.0),
    "geo": (35700.0, 36100.0, 50.0),
}


def random_spacecraft(rng, kind):
    least, greatest, density, _ = KINDS[kind]
    sides = rng.uniform(least, greatest)
    mass = density * sides.prod()
    moments = mass / 12 * (sides @ sides - sides**2)
    panels = []
    if kind == "box-wing":
        moments += mass * rng.uniform(0.5, 2.0) * np.array([1.0, 0.0, 1.0])
        for reach, pitch in zip((5.0, -5.0), rng.normal(0, 0.2, 2), strict=True):
            normal = np.array([np.cos(pitch), 0.0, np.sin(pitch)])
            panels += [
                polhode.Panel(area_m2=10.0, normal=face * normal, position_m=[0.0, reach, 0.0])
                for face in (1, -1)
            ]
    axes = Rotation.from_rotvec(rng.normal(0, 0.03, 3)).as_matrix()
    inertia, slug = axes * moments @ axes.T, moments.min() * 10 ** rng.uniform(-3, -1.5)
    damper = polhode.Damper(inertia_kg_m2=slug, viscosity_n_m_s=slug * 10 ** rng.uniform(-5, 0))
    return polhode.Spacecraft(
        body=polhode.Body(
            mass_kg=mass,
            cm_m=rng.normal(0, 0.03, 3) * sides,
            inertia_kg_m2=(inertia + inertia.T) / 2,
        ),
        damper=damper if rng.random() < 0.6 else None,
        surface=polhode.Surface(box_m=sides, panels=panels, specular=0.3, diffuse=0.2),
        magnetics=polhode.Magnetics(
            dipole_a_m2=rng.normal(0, 2e-3, 3) * mass,
            eddy_tensor_s_m4=np.diag(moments * 10 ** rng.uniform(1, 2.5)),
        ),
    )


def random_case(seed):
    rng = np.random.default_rng(seed)
    kind, (low, high, rise) = (
        list(KINDS)[seed % 4],
        list(ORBITS.values())[(0, 1, 0, 2, 0)[seed % 5]],
    )
    perigee = rng.uniform(low, high)
    orbit = polhode.MeanOrbit(
        epoch="2024-03-01T00:00:00Z",
        perigee_km=perigee,
        apogee_km=perigee + rise * rng.uniform(0.9, 1.0),
        inclination_deg=rng.uniform(0, 100 if rise == 60.0 else 28),
        raan_deg=rng.uniform(0, 360),
        arg_perigee_deg=rng.uniform(0, 360),
    )
    direction = np.eye(3)[rng.integers(3)] + rng.normal(size=3) * 10 ** rng.uniform(-2, 0)
    speed = np.exp(rng.uniform(*np.log(KINDS[kind][3])))
    days = np.clip(300.0 / speed, 4.0, 20.0)
    settings = polhode.Propagation(
        rate_deg_s=speed * direction / np.linalg.norm(direction),
        quaternion=Rotation.random(rng=rng).as_quat(),
        duration_days=days,
        output_step_s=days * 864.0,
        torques=EVERY_TORQUE,
    )
    air = polhode.MsisAtmosphere(f107_sfu=150.0, ap=12.0)
    return random_spacecraft(rng, kind), settings, orbit, air


@pytest.mark.parametrize("seed", range(30))
def test_a_random_spacecraft_is_sound(seed):
    spacecraft, settings, *environment = random_case(seed)
    auto = polhode.propagate(spacecraft, settings, *environment)
    offsets = Rotation.random(8, rng=seed).apply([1e-4 * np.linalg.norm(settings.rate_deg_s), 0, 0])
    offsets[0] = 0.0
    exact = settings.replace(method="direct", rate_deg_s=settings.rate_deg_s + offsets)
    want, *others = polhode.propagate(spacecraft, exact, *environment).momentum_n_m_s
    error = momentum_errors(auto.momentum_n_m_s, want)
    spread, until = momentum_errors(others, want).max(axis=0), auto.predictable_until_s
    print(
        f"\n{seed}: error {error[auto.time_s <= until].max():.1e}, stated "
        f"{auto.momentum_error[auto.time_s <= until].max():.1e}, spread {spread.max():.1e}, "
        f"until {until:.3g} s, averaged {auto.averaged_fraction[1:].mean():.2f}"
    )
    assert faults(auto.time_s, error, auto.momentum_error, until, spread) == []


@pytest.mark.parametrize("scenario", FLEET, ids=lambda path: path.stem)
def test_a_reference_spacecraft_is_sound(scenario, tmp_path):
    result = run(scenario, tmp_path / "result.h5", workers=1)
    expected = json.loads(scenario.with_suffix(".expected.json").read_text())
    times, want, spread = (
        np.array(expected[k]) for k in ("time_s", "momentum_n_m_s", "twin_spread")
    )
    rows = np.abs(result["time_s"][:, None] - times).argmin(axis=0)
    error = momentum_errors(result["momentum_n_m_s"][0][rows], want)
    stated, until = result["momentum_error"][0][rows], result["predictable_until_s"][0]
    assert faults(times, error, stated, until, spread) == []
    assert stated[times <= until].max() >= error[times <= until].max()


def test_what_averaging_cannot_finish_is_not_begun_again(tmp_path):
    """TRICOM-1R meets a resonance late in 160 days."""
    changes = {"propagate.duration_days": 160.0, "propagate.record": []}
    result = run("tricom-oscillation", tmp_path / "result.h5", overrides=changes, workers=1)
    assert np.isfinite(result["momentum_n_m_s"][0]).all()
    assert result["averaged_fraction"][0][1:].mean() > 0.8
    assert result["direct_steps"][0] == 0


def random_spinner(seed):
    """Near a steady spin, so that it is averaged, under gravity alone or every torque."""
    spacecraft, settings, orbit, air = random_case(seed)
    rng = np.random.default_rng([seed, 1])
    if seed % 3 == 0:
        orbit = orbit.replace(perigee_km=rng.uniform(500, 3000), apogee_km=rng.uniform(1e4, 4e4))
    axis = np.linalg.eigh(spacecraft.body.inertia_kg_m2)[1][:, 2]
    speed, days = rng.uniform(25.0, 60.0), rng.uniform(6.0, 10.0)
    settings = settings.replace(
        rate_deg_s=speed * (axis + rng.normal(size=3) * 10 ** rng.uniform(-4, -1)),
        duration_days=days,
        output_step_s=days * 86400 / rng.choice([20, 100, 2000]),
        torques=(["gravity-gradient"], EVERY_TORQUE)[seed % 7 > 1],
        averaging_tolerance=3e-3,
    )
    return spacecraft, settings, orbit, air


@pytest.mark.parametrize("seed", [0, 4, 6, 10, 14, 18, 20, 22, 24, 32])
def test_the_stated_error_covers_that_of_a_random_averaged_spinner(seed):
    spacecraft, settings, *environment = random_spinner(seed)
    auto = polhode.propagate(spacecraft, settings, *environment)
    exact = settings.replace(method="direct", error_cases=0)
    want = polhode.propagate(spacecraft, exact, *environment).momentum_n_m_s
    assert auto.averaged_fraction[1:].mean() > 0.9
    assert auto.momentum_error[-1] >= momentum_errors(auto.momentum_n_m_s, want).max()
