"""Free booms: invariants, the settled state, torques, sweeps, resuming and refusals."""

import numpy as np
import pytest

import polhode
from polhode import Event, InputError, Status
from polhode.attitude import driver, run
from polhode.core.geometry import norm, outer, rotated
from tests.attitude.bodies import AIR, DATED_ORBIT, EVERY_TORQUE, ORBIT, assert_identical, spin
from tests.mass.craft import LOPSIDED, MMS, broken, random_spacecraft
from tests.monitors import Keeper

SLUG = polhode.Damper(inertia_kg_m2=2.0, viscosity_n_m_s=0.5)
DAMPED = LOPSIDED.replace(hinge_damping_n_m_s=1.0, damper=SLUG)
CUT = {"cut": Event(time_s=5.0, boom="p", break_m=3.0)}


def free(spacecraft, *environment, **settings):
    return spin(spacecraft, *environment, booms="free", **settings)


def drift(values):
    values = values.reshape(len(values), -1)
    return np.abs(values - values[0]).max() / np.linalg.norm(values[0])


@pytest.mark.parametrize("booms", [1, 2, 5, 9])
def test_undamped_momentum_and_energy_are_conserved(booms):
    spacecraft = random_spacecraft(booms, booms).replace(damper=SLUG.replace(viscosity_n_m_s=1e-30))
    history = free(spacecraft, rate_deg_s=[6.0, -4.0, 30.0], duration_s=2000.0)
    assert history.status == Status.OK
    assert drift(history.boom_direction) > 0.01
    assert drift(history.momentum_n_m_s) < 1e-8
    assert drift(history.energy_j) < 1e-8


def test_an_equilibrium_stays_and_is_the_frozen_one():
    settings = {"spin_rate_deg_s": -40.0, "duration_s": 300.0, "quaternion": [0.1, 0.2, 0.3, 0.9]}
    got, want = free(DAMPED, **settings), spin(DAMPED, booms="frozen", **settings)
    for name in "rate_deg_s", "momentum_n_m_s", "energy_j", "spin_axis", "spin_sense":
        np.testing.assert_allclose(got[name], want[name], atol=1e-7, err_msg=name)
    assert not want.warnings


def test_damped_the_energy_only_falls_and_the_run_ends_in_equilibrium():
    history = free(DAMPED, spin_rate_deg_s=40.0, duration_s=4000.0, events=CUT)
    rest = polhode.equilibrium(broken(LOPSIDED, p=3.0), spin_rate_deg_s=40.0)
    assert np.diff(history.energy_j).max() < 1e-11 * history.energy_j[0]
    assert history.energy_j[1] - history.energy_j[-1] > 1e-4 * history.energy_j[0]
    np.testing.assert_allclose(history.boom_direction[-1], rest.boom_direction, atol=1e-8)
    np.testing.assert_allclose(history.rate_deg_s[-1], rest.spin_rate_deg_s * rest.spin_axis, 1e-7)
    assert history.nutation_deg[-1] < 1e-6 < 1.0 < history.nutation_deg[1]


def test_paying_out_keeps_the_momentum_and_ends_in_equilibrium():
    """From within the cylinder on, so that every kind of segment leaves the root."""
    events = {"out": Event(time_s=1.0, boom="p", deployed_m=7.6, speed_m_s=0.02)}
    stowed = DAMPED.with_values({"booms.p.deployed_m": 0.15, "hinge_damping_n_m_s": 0.1})
    history = free(stowed, spin_rate_deg_s=40.0, duration_s=20000.0, events=events)
    length = np.minimum(0.15 + 0.02 * np.maximum(history.time_s - 1.0, 0.0), 7.6)
    np.testing.assert_allclose(history.boom_length_m[:, 0], length, atol=1e-12)
    assert drift(history.momentum_n_m_s) < 1e-8
    rest = polhode.equilibrium(LOPSIDED)
    moment = rest.spin_axis @ rest.inertia_kg_m2 @ rest.spin_axis
    rate = np.degrees(norm(history.momentum_n_m_s[0]) / moment)
    np.testing.assert_allclose(history.rate_deg_s[-1], rate * rest.spin_axis, atol=1e-5)


def test_a_break_may_leave_any_stub():
    places = np.array([0.0, 1e-4, 0.01, 0.3, 57.03, 58.9])
    events = {"cut": Event(time_s=1.0, boom="sdp1", break_m=places)}
    spacecraft = MMS.replace(hinge_damping_n_m_s=0.0086)
    history = free(spacecraft, spin_rate_deg_s=18.6, duration_s=100.0, events=events)
    assert not history.status.any()
    assert history.direct_steps.max() < 5000
    assert np.ptp(history.rate_deg_s[:3], axis=0).max() < 1e-3
    assert "very short stub" in history.warnings[0]


def test_the_gravity_gradient_on_booms_conserves_the_jacobi_integral():
    """In a circular orbit, with a spin so slow that the tide bends the booms."""
    orbit = polhode.KeplerOrbit(perigee_km=500.0, apogee_km=500.0, inclination_deg=0.0)
    tips = [
        polhode.Wire(length_m=5.0, density_kg_m=1e-12),
        polhode.Sphere(diameter_m=1e-4, mass_kg=2),
    ]
    spacecraft = LOPSIDED.replace(boom_designs={"long": tips, "short": tips})
    settings = {"spin_rate_deg_s": 0.4, "duration_s": 6000.0, "quaternion": [0.3, 0.1, 0.5, 0.8]}
    history = free(spacecraft, orbit, torques=["gravity-gradient"], **settings)
    hub = polhode.equilibrium(spacecraft.replace(booms={}))
    places = history.boom_root_m + 5.00005 * history.boom_direction - hub.cm_m
    first = 2.0 * places.sum(axis=1)
    second = np.trace(hub.inertia_kg_m2) / 2 * np.eye(3) - hub.inertia_kg_m2
    second = second + 2.0 * places.mT @ places - outer(first, first) / (hub.mass_kg + 6.0)
    motion = np.sqrt(3.986004418e14 / 6878137.0**3)
    angle = motion * history.time_s
    up = np.stack([np.cos(angle), np.sin(angle), 0.0 * angle], axis=-1)
    up = rotated(history.quaternion * [-1, -1, -1, 1], up)
    height = np.einsum("ti,tij,tj->t", up, second, up)
    potential = motion**2 * (np.trace(second, axis1=1, axis2=2) - 3.0 * height) / 2
    jacobi = history.energy_j + potential - motion * history.momentum_n_m_s[:, 2]
    assert drift(history.boom_direction) > 0.02
    assert np.ptp(jacobi) < 1e-5 * np.ptp(potential)


def test_every_torque_turns_a_fast_spinner_as_it_does_a_frozen_one():
    diameters = {f"boom_designs.{name}[0].diameter_m": 0.002 for name in DAMPED.boom_designs}
    spacecraft = DAMPED.with_values(diameters).replace(
        surface=polhode.Surface(box_m=[1.0, 1.5, 2.0]),
        magnetics=polhode.Magnetics(dipole_a_m2=[9.0, 3.0, 1.0], eddy_tensor_s_m4=1e5 * np.eye(3)),
    )
    settings = {"spin_rate_deg_s": 60.0, "duration_s": 3000.0, "method": "direct"}
    settings |= {"torques": EVERY_TORQUE, "record": ["magnetometer"]}
    events = {"cut": CUT["cut"].replace(time_s=0.0, break_m=7.5)}
    got = free(spacecraft, DATED_ORBIT, AIR, events=events, **settings)
    want = spin(broken(spacecraft, p=7.5), DATED_ORBIT, AIR, booms="frozen", **settings)
    change, expected = (each.momentum_n_m_s[-1] - each.momentum_n_m_s[1] for each in (got, want))
    assert norm(change - expected) < 0.03 * norm(expected)
    np.testing.assert_allclose(norm(got.magnetometer_nt), norm(want.magnetometer_nt), rtol=1e-4)
    np.testing.assert_allclose(got.magnetometer_nt[0], want.magnetometer_nt[0], rtol=1e-4)


def long_span(**changes):
    events = {"cut": Event(time_s=np.array([5.0, 900.0, 5.0]), boom="p", break_m=[3.0, 7.2, 3.0])}
    hinges = np.array([1.0, 1.0, 0.0])
    spacecraft = LOPSIDED.replace(hinge_damping_n_m_s=hinges)
    settings = {"booms": "free", "spin_rate_deg_s": 60.0, "duration_s": 40000.0, "events": events}
    settings |= {"torques": ["gravity-gradient"], "output_step_s": 1000.0, "tolerance": 1e-8}
    return spacecraft, polhode.Propagation(**settings | changes), ORBIT


@pytest.mark.parametrize("days", [0.5, pytest.param(4.0, marks=pytest.mark.slow)])
def test_auto_goes_on_from_the_settled_state(days):
    got = polhode.propagate(*long_span(duration_s=days * 86400))
    want = polhode.propagate(*long_span(duration_s=days * 86400, method="direct"))
    assert not got.status.any()
    assert (got.settled_from_s < 20000.0).tolist() == [True, True, False]
    assert drift(want.momentum_n_m_s[0, 1:]) > 5e-3
    error = norm(got.momentum_n_m_s - want.momentum_n_m_s) / norm(want.momentum_n_m_s)
    assert error[:2].max() < 2e-4
    np.testing.assert_allclose(got.boom_direction[:2], want.boom_direction[:2], atol=1e-4)
    np.testing.assert_allclose(got.rate_deg_s[:2], want.rate_deg_s[:2], atol=0.01)
    assert (error <= np.maximum(3 * got.momentum_error, 1e-6)).all()


def test_neither_neighbours_nor_resuming_change_a_case(monkeypatch):
    monkeypatch.setattr(run, "REPORT_INTERVAL_S", 0.0)
    monkeypatch.setattr(driver, "_DIRECT_STEPS", 5000)
    spacecraft, settings, orbit = long_span()
    out = Event(time_s=[2.0, 50.0, 1.0], boom="q", deployed_m=3.0, speed_m_s=[0.1, 0.01, 0.2])
    settings = settings.replace(events=settings.events | {"in": out})
    together = polhode.propagate(spacecraft, settings, orbit, monitor=(keeper := Keeper()))
    assert np.isfinite(keeper.kept[-2]["frozen"]).any()
    for snapshot in keeper.kept[1], keeper.kept[4], keeper.kept[-2]:
        resumed = polhode.propagate(spacecraft, settings, orbit, monitor=Keeper(snapshot))
        assert_identical(resumed, together)
    monkeypatch.setattr(driver, "_DIRECT_STEPS", 700)
    for case in 1, 2:
        alone = polhode.propagate(spacecraft.select(case), settings.select(case), orbit)
        assert_identical(alone, together.case(case))


def test_a_case_that_diverges_gets_a_status_and_spoils_no_other():
    blows = np.array([[0.0, 0.0, 1.0], [1e12, 0.0, 1e12], [1e300, 0.0, 1e300]])
    events = {"blow": Event(time_s=1.0, angular_impulse_n_m_s=blows)}
    history = free(LOPSIDED, spin_rate_deg_s=40.0, duration_s=10.0, events=events)
    assert history.status.tolist() == [Status.OK, Status.STEP_TOO_SMALL, Status.NOT_FINITE]
    assert np.isfinite(history.boom_direction[:, -1]).all(axis=(1, 2)).tolist() == [1, 0, 0]


def test_frozen_booms_warn_of_their_nutation_frequency():
    history = spin(MMS, rate_deg_s=[0.2, 0.0, 18.6], duration_s=100.0, booms="frozen")
    assert "nutation frequency is not the true one" in history.warnings[0]


def test_the_time_and_place_of_a_break_are_fitted(tmp_path):
    events = {"cut": Event(time_s=23.4, boom="sdp1", break_m=31.7)}
    settings = polhode.Propagation(
        booms="free", spin_rate_deg_s=18.6, duration_s=300.0, output_step_s=2.0, events=events
    )
    truth = polhode.propagate(MMS, settings)
    rates = truth.rate_deg_s + np.random.default_rng(0).normal(0, 1e-3, truth.rate_deg_s.shape)
    header = "time_s,rate_x_deg_s,rate_y_deg_s,rate_z_deg_s"
    table = np.column_stack([truth.time_s, rates])
    np.savetxt(tmp_path / "gyro.csv", table, delimiter=",", header=header, comments="")
    bounds = {"time_s": [0.0, 60.0], "break_m": [5.0, 55.0]}
    keys = {f"propagate.events.cut.{key}": {"bounds": each} for key, each in bounds.items()}
    fit = polhode.Fit(telemetry=tmp_path / "gyro.csv", parameters=keys)
    found = polhode.fit_spin(MMS, settings, fit)
    np.testing.assert_allclose(found.estimate, [23.4, 31.7], atol=0.05)


@pytest.mark.parametrize(
    ("event", "complaint"),
    [
        ({}, "exactly one of break_m"),
        ({"break_m": 1.0}, "events.e.break_m: must be given with boom"),
        ({"impulse_n_s": [1, 0, 0], "boom": "p"}, "position_m, or with boom and distance_m"),
        ({"break_m": 1.0, "boom": "x"}, r"events.e.boom = 'x': must be one of .*p, q, r"),
        ({"break_m": 9.0, "boom": "p"}, "events.e.break_m = 9.0: lies beyond the tip"),
        (
            {"impulse_n_s": [1, 0, 0], "boom": "p", "distance_m": 4.0},
            "beyond the length that the boom has",
        ),
        ({"deployed_m": 1.0, "boom": "p", "speed_m_s": 0.1}, "must be clear of its root"),
    ],
)
def test_a_bad_event_is_refused(event, complaint):
    events = CUT | {"e": {"time_s": 6.0} | event}
    with pytest.raises(InputError, match=complaint):
        free(LOPSIDED, spin_rate_deg_s=40.0, duration_s=10.0, events=events)


def test_a_break_needs_booms_that_swing_and_free_booms_need_booms():
    with pytest.raises(InputError, match=r'give propagate\.booms = "auto"'):
        spin(LOPSIDED, spin_rate_deg_s=40.0, duration_s=10.0, events=CUT, booms="frozen")
    with pytest.raises(InputError, match="booms: are required"):
        free(LOPSIDED.replace(booms={}), spin_rate_deg_s=40.0, duration_s=10.0)
