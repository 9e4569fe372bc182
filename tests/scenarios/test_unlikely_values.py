"""Wrong units are told of, and real spacecraft are not."""

import math

import numpy as np
import pytest

import polhode
from polhode import InputError
from polhode.core.warn import warnings_to
from polhode.mass.checks import check_plausible
from polhode_scenarios import load_spacecraft, run
from polhode_scenarios.execution.plan import load
from polhode_scenarios.scenario.builtin import builtin_paths

ORBIT = {"model": "mean", "perigee_km": 400, "apogee_km": 600, "inclination_deg": 51.6}
AIR = {"model": "exponential", "density_kg_m3": 3e-12, "altitude_km": 400, "scale_height_km": 60}
CUBESAT = {
    "extends": "tricom-1r",
    "spacecraft": {
        "magnetics": {"dipole_a_m2": [0, 0, 0.02], "eddy_tensor_s_m4": np.eye(3).tolist()}
    },
    "orbit": ORBIT | {"ballistic_coefficient_kg_m2": 30},
    "atmosphere": AIR,
    "propagate": {"torques": ["aerodynamic"], "epoch": "2021-01-01T00:00:00Z"},
}
TOPPLED = {"spacecraft.body.inertia_kg_m2": [[1560, 0, 0.5], [0, 1580, 1], [0.5, 1, 1457.4]]}
TOPPLED["spacecraft.body.cm_m"] = [0.001, 0.002, 0.6]


def doubts(scenario):
    said = []
    with warnings_to(said.append):
        check_plausible(**{key: own for key, own in dict(scenario).items() if key != "uncertain"})
    return said


def doubts_of_all_cases(source):
    plan = load(source)
    return doubts(plan.scenario.with_values(plan.cases.columns(0, min(plan.cases.count, 4096))))


@pytest.mark.parametrize("source", [*builtin_paths(), CUBESAT])
def test_the_examples_raise_no_alarm(source):
    published = ["spacecraft.surface.panels[2].diffuse", "spacecraft.surface.panels[3].diffuse"]
    keys = [said.partition(":")[0] for said in doubts_of_all_cases(source)]
    assert keys == (published if source == "topex" else [])


def test_the_reference_spacecraft_raise_no_alarm(reference):
    paths = [path for at in ("", "flown", "fleet") for path in (reference / at).glob("*.toml")]
    assert paths
    assert {path.name: said for path in paths if (said := doubts_of_all_cases(path))} == {}


@pytest.mark.parametrize(
    ("mass_kg", "moments_kg_m2"),
    [
        pytest.param(0.004, (4.1e-7, 4.1e-7, 8.2e-7), id="chip"),
        pytest.param(386.8, (5.1, 5.1, 5.12), id="tungsten ball"),
        pytest.param(71, (1.1e4, 1.1e4, 1.11e4), id="balloon"),
        pytest.param(4.2e5, (1.3e8, 1.1e8, 2e8), id="station"),
        pytest.param(53, (2, 1.3e8, 1.3e8), id="tether"),
    ],
)
def test_extreme_bodies_raise_no_alarm(mass_kg, moments_kg_m2):
    body = polhode.Body(mass_kg=mass_kg, inertia_kg_m2=np.diag(moments_kg_m2))
    assert doubts({"spacecraft": polhode.Spacecraft(body=body)}) == []


@pytest.mark.parametrize("swept", [False, True])
@pytest.mark.parametrize(
    ("source", "key", "factor", "unit"),
    [
        (CUBESAT, "spacecraft.body.inertia_kg_m2", 1e9, "kg m2"),
        (CUBESAT, "spacecraft.body.inertia_kg_m2", 1e4, "kg m2"),
        (CUBESAT, "spacecraft.body.inertia_kg_m2", 1e3, "kg m2"),
        (CUBESAT, "spacecraft.body.mass_kg", 1e3, "mass in kg"),
        (CUBESAT, "spacecraft.body.cm_m", 100, "metres"),
        (CUBESAT, "spacecraft.surface.box_m", 100, "metres"),
        (CUBESAT, "spacecraft.magnetics.dipole_a_m2", 1e3, "A m2"),
        (CUBESAT, "spacecraft.magnetics.eddy_tensor_s_m4", 1e8, "S m4"),
        (CUBESAT, "spacecraft.damper.viscosity_n_m_s", 1e16, "N m s"),
        (CUBESAT, "propagate.rate_deg_s", math.pi / 180, "radians"),
        (CUBESAT, "orbit.inclination_deg", math.pi / 180, "radians"),
        (CUBESAT, "orbit.apogee_km", 1e3, "in km"),
        (CUBESAT, "orbit.ballistic_coefficient_kg_m2", 1 / 900, "inverse"),
        (CUBESAT, "atmosphere.density_kg_m3", 1e9, "kg/m3"),
        (CUBESAT, "atmosphere.scale_height_km", 1e3, "in km"),
        ("mms", "spacecraft.body.mass_kg", 1e3, "mass in kg"),
        ("mms", "spacecraft.tanks.t1.capacity_kg", 1e3, "in kg"),
        ("mms", "spacecraft.tanks.t1.position_m", 100, "metres"),
        ("mms", "spacecraft.booms.sdp1.attach_m", 100, "metres"),
        ("mms", "spacecraft.boom_designs.sdp[0].density_kg_m", 1e3, "kg/m"),
        ("mms", "spacecraft.boom_designs.sdp[3].mass_kg", 1e3, "grams"),
        ("mms-doppler", "spacecraft.antennas_m.a1", 100, "metres"),
        ("mms-doppler", "doppler.simulation.noise", 1e4, "fraction"),
        ("mms-doppler", "orbit.perigee_km", 1 / 1100, "Earth radii"),
        ("mms-locate-break", "locate_break.uncertain.root_sigma_m", 2e3, "metres"),
    ],
)
def test_a_wrong_unit_is_named(source, key, factor, unit, swept):
    scenario = load(source).scenario
    right = next(np.asarray(value) for name, _, value in scenario.quantities() if name == key)
    said = doubts(scenario.with_values({key: [right, right * factor] if swept else right * factor}))
    assert any(unit in text and ("in one case or more" in text) == swept for text in said), said


@pytest.mark.parametrize(("degrees", "odd"), [(0.5411, 1), (1.5708, 1), (0.54, 0), (0.0523, 0)])
def test_rounded_radians_are_told_from_small_angles(degrees, odd):
    assert len(doubts(load(CUBESAT, {"orbit.inclination_deg": degrees}).scenario)) == odd


@pytest.mark.parametrize(
    ("source", "overrides", "words"),
    [
        (
            "tricom-1r",
            {"spacecraft.body.inertia_kg_m2": np.diag([1.166e7, 1.162e7, 2.722e6])},
            "3 kg has a radius of gyration of 2 km",
        ),
        (
            {
                "extends": "mms",
                "analysis": "propagate",
                "propagate": {"spin_rate_deg_s": 18.6, "duration_s": 60},
            },
            TOPPLED,
            "84.4 deg from it; the spacecraft topples",
        ),
        (
            "mms-doppler",
            {"doppler.simulation.duration_s": 60, "doppler.noise": 1e-4},
            "fraction of the frequency",
        ),
        ("mms-locate-break", {"locate_break.uncertain.fuel_fraction_sigma": 2}, "percentage"),
        ("tricom-fit", {"spacecraft.body.mass_kg": 3000, "fit.starts": 1}, "mass in kg"),
    ],
)
def test_every_analysis_stores_the_warning(tmp_path, source, overrides, words):
    result = run(source, tmp_path / "odd.h5", overrides=overrides)
    assert any(words in text for text in result.warnings), result.warnings


@pytest.mark.parametrize("density", [2e10, 3.0])
def test_air_that_no_orbit_can_cross_is_refused(tmp_path, density):
    with pytest.raises(InputError, match=r"atmosphere\.density_kg_m3"):
        run(CUBESAT, tmp_path / "air.h5", overrides={"atmosphere.density_kg_m3": density})


@pytest.mark.parametrize("day", ["03-28", "04-02", "04-08"])
def test_an_element_set_is_not_followed_back_past_its_failure(tmp_path, day):
    lines = [
        "1 54321U 21001A   21100.50000000  .00001000  00000-0  50000-1 0  9995",
        "2 54321  51.6000  10.0000 0001000  20.0000  30.0000 16.00000000  1004",
    ]
    settings = {"epoch": f"2021-{day}T12:00:00Z", "torques": ["gravity-gradient"]}
    orbit = {"model": "tle", "lines": lines}
    with pytest.raises(InputError, match="use an earlier set"):
        run({"extends": "tricom-1r", "orbit": orbit, "propagate": settings}, tmp_path / "tle.h5")


def test_rounding_is_allowed_for_and_no_more():
    plate = polhode.Body(mass_kg=1, inertia_kg_m2=np.diag([0.0833, 0.0833, 0.1667]))
    assert polhode.equilibrium(polhode.Spacecraft(body=plate)).coning_deg == 0
    for seed in range(20):
        turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0].astype("f4")
        body = polhode.Body(
            mass_kg=1, inertia_kg_m2=turn @ np.diag([1, 2, 3]).astype("f4") @ turn.T
        )
        np.testing.assert_allclose(body.principal_moments_kg_m2, [1, 2, 3], rtol=1e-5)
        polhode.Magnetics(eddy_tensor_s_m4=turn @ np.diag([0, 0, 3]).astype("f4") @ turn.T)
    for moments in ([0.0833, 0.0833, 0.1669], [1, 1, 2.1]):
        with pytest.raises(InputError, match="no body has"):
            polhode.Body(mass_kg=1, inertia_kg_m2=np.diag(moments))


def test_a_direct_run_of_years_is_announced():
    overrides = {"propagate.duration_s": 3e9, "propagate.method": "direct"}
    assert "turns takes long" in doubts(load("tricom-1r", overrides).scenario)[0]


def test_a_fit_that_follows_millions_of_turns_is_announced():
    def stop(message):
        raise InterruptedError(message)

    tables = load("tricom-fit", {"fit.follow_phase": True}).scenario
    with warnings_to(stop), pytest.raises(InterruptedError, match=r"fit\.follow_phase.*turns"):
        polhode.fit_spin(tables.spacecraft, tables.propagate, tables.fit)


def test_simulations_too_large_for_memory_are_refused(tmp_path):
    tables = load("mms-doppler", {"doppler.simulation.duration_s": 1e8}).scenario
    mms, doppler = load_spacecraft("mms"), tables.doppler
    with pytest.raises(InputError, match="too many to hold in memory"):
        polhode.simulate_doppler(mms, doppler, orbit=tables.orbit)
    with pytest.raises(InputError, match="write it in parts"):
        polhode.write_simulated_doppler(
            tmp_path / "out", mms, doppler, orbit=tables.orbit, form="rinex"
        )
    assert not (tmp_path / "out").exists()
