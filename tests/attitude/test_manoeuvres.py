"""Slews, changes of spin rate and burns, and the fuel that they use."""

import numpy as np
import pytest

import polhode
from polhode import Event, InputError, Status, Tank, Thrusters
from polhode.attitude import driver, manoeuvres, run, splines
from polhode.core.geometry import norm, sky_direction
from tests.attitude.bodies import AIR, ORBIT, assert_identical, equipped, spin
from tests.mass.craft import LOPSIDED, MMS
from tests.monitors import Keeper

THRUSTERS = Thrusters(moment_arm_m=1.5, specific_impulse_s=200.0)
PER_KG = 1.5 * 200.0 * 9.80665  # N m s
START = {"ra_deg": 0.0, "dec_deg": 90.0, "output_times_s": [0.0, 10.0, 20.0, 30.0, 40.0]}
CUBESAT = equipped(0.01).replace(
    tanks={"gas": Tank(capacity_kg=0.4, position_m=[0.01, 0.02, -0.06], radius_m=0.03)},
    thrusters=Thrusters(moment_arm_m=0.05, specific_impulse_s=40.0),
)
WIRED = LOPSIDED.replace(
    hinge_damping_n_m_s=1.0,
    tanks={"side": Tank(capacity_kg=30.0, position_m=[0.3, 0.1, 0.3])},
    fuel_fraction=1.0,
    thrusters=THRUSTERS,
)


def spinner(moments=(300.0, 320.0, 500.0), **changes):
    """The fuel adds 0.1 kg m2 to each moment for a kilogram."""
    return polhode.Spacecraft(
        body=polhode.Body(mass_kg=400.0, inertia_kg_m2=np.diag(moments)),
        tanks={"main": Tank(capacity_kg=100.0, position_m=[0, 0, 0], radius_m=0.5)},
        thrusters=THRUSTERS,
    ).replace(**changes)


def plan(slew_s, burn_s, spin_s, fuel_kg, rate):
    return {
        "slew": Event(time_s=slew_s, ra_deg=40.0, dec_deg=60.0),
        "burn": Event(time_s=burn_s, fuel_used_kg=fuel_kg),
        "spin": Event(time_s=spin_s, spin_rate_deg_s=rate),
    }


def difference(got, want):
    return (norm(got.momentum_n_m_s - want.momentum_n_m_s) / norm(want.momentum_n_m_s)).max()


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize(
    "moments", [(300, 320, 500), (300, 300, 500), (500, 500, 200), (450, 500, 200), (500,) * 3]
)
def test_each_manoeuvre_has_its_closed_form(moments, sign):
    spacecraft = spinner(moments, nominal_axis=[0, 0, 1])
    events = plan(10.0, 20.0, 30.0, 40.0, sign * 45.0)
    got = spin(spacecraft, spin_rate_deg_s=sign * 30.0, events=events, **START)
    slewed = 100.0 - (moments[2] + 10.0) * np.radians(30.0) * np.radians(30.0) / PER_KG
    burnt = slewed - 40.0
    spun = burnt - (moments[2] + 0.1 * burnt) * np.radians(15.0) / PER_KG
    fuel, rate = np.array([100.0, 100.0, slewed, burnt, spun]), np.array([30, 30, 30, 30, 45.0])
    direction = sky_direction([0, 0, 40, 40, 40], [90, 90, 60, 60, 60])
    want = ((moments[2] + 0.1 * fuel) * np.radians(rate))[:, None] * direction
    np.testing.assert_allclose(got.fuel_kg, fuel, rtol=1e-12)
    np.testing.assert_allclose(got.momentum_n_m_s, want, atol=1e-7)
    np.testing.assert_allclose(got.rate_deg_s, np.outer(sign * rate, [0, 0, 1]), atol=1e-9)
    assert got.slew_count.tolist() == [0, 0, 1, 1, 1]


@pytest.mark.parametrize(("rate", "axis"), [([3.0, 1.0, 30.0], 2), ([-30.0, 2.0, 1.0], 0)])
def test_nutation_ends_about_the_axis_that_it_circled_and_the_slug_comes_to_rest(rate, axis):
    spacecraft = spinner(damper=polhode.Damper(inertia_kg_m2=5.0, viscosity_n_m_s=1e-3))
    events = {"none": Event(time_s=15.0, fuel_used_kg=0.0)}
    got = spin(spacecraft, rate_deg_s=rate, slug_rate_deg_s=[1, 2, 3], events=events, **START)
    np.testing.assert_allclose(got.momentum_n_m_s[-1], got.momentum_n_m_s[0], atol=1e-7)
    assert np.abs(got.slug_rate_deg_s[-1]).max() < 1e-10 < np.abs(got.slug_rate_deg_s[1]).max()
    assert got.rate_deg_s[-1, axis] / rate[axis] == pytest.approx(1.0, abs=0.01)
    assert got.nutation_deg[-1] < 1e-9 and got.nutation_deg[1] > 1.0


def test_a_tumble_is_damped_with_a_warning():
    events = {"slew": Event(time_s=15.0, ra_deg=40.0, dec_deg=60.0)}
    got = spin(spinner(), rate_deg_s=[5.0, 30.0, 10.0], events=events, **START)
    assert any("nutation" in warning for warning in got.warnings)
    np.testing.assert_allclose(got.spin_axis[-1], got.spin_axis[0], atol=1e-12)
    assert (got.ra_deg[-1], got.dec_deg[-1]) == pytest.approx((40.0, 60.0))


def test_a_spin_may_stop_and_reverse_about_the_same_axis():
    rates = [0.0, -10.0, 20.0]
    events = {
        f"to {r:g}": Event(time_s=10.0 + 10 * n, spin_rate_deg_s=r) for n, r in enumerate(rates)
    }
    got = spin(spinner(), spin_rate_deg_s=30.0, events=events, **START | {"dec_deg": 20.0})
    np.testing.assert_allclose(got.rate_deg_s[2:, 2], rates, atol=1e-9)
    along = got.momentum_n_m_s[2:] @ sky_direction(0.0, 20.0)
    np.testing.assert_allclose(along, 510.0 * np.radians(rates), rtol=1e-4)
    want = 510.0 * np.radians([30.0, 10.0, 30.0]) / PER_KG
    np.testing.assert_allclose(-np.diff(got.fuel_kg[1:]), want, rtol=1e-4)
    assert got.momentum_error[-1] < 1e-3 and np.isinf(got.predictable_until_s)


def test_a_slew_may_reverse_the_momentum():
    events = {"flip": Event(time_s=0.0, ra_deg=0.0, dec_deg=-90.0)}
    got = spin(spinner(), spin_rate_deg_s=30.0, events=events, **START)
    assert got.dec_deg[-1] == pytest.approx(-90.0)
    assert 100.0 - got.fuel_kg[-1] == pytest.approx(510.0 * np.radians(30.0) * np.pi / PER_KG)


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_manoeuvres_at_one_time_act_as_listed(method):
    settings = {"spin_rate_deg_s": 300.0, "output_times_s": [0, 5e4, 1e5], "method": method}
    at_once = plan(5e4, 5e4, 5e4, 40.0, 450.0)
    together, apart, backward = (
        spin(spinner(), events=events, error_cases=0, **settings).fuel_kg
        for events in (at_once, plan(5e4, 6e4, 7e4, 40.0, 450.0), dict(reversed(at_once.items())))
    )
    np.testing.assert_allclose(together, apart, rtol=1e-10)
    assert together[1] == 100.0 and backward[2] < together[2] - 0.1


def test_a_case_that_runs_dry_ends_there():
    events = plan(5.0, 15.0, 25.0, [50.0, 99.94, 100.0], 45.0)
    got = spin(spinner(), spin_rate_deg_s=30.0, events=events, **START)
    assert got.status.tolist() == [Status.OK, Status.OUT_OF_FUEL, Status.OUT_OF_FUEL]
    assert got.end_time_s.tolist() == [40.0, 25.0, 15.0]
    assert np.isfinite(got.fuel_kg).sum(axis=1).tolist() == [5, 3, 2]
    events = {"all": Event(time_s=5.0, fuel_used_kg=30.0)}
    empty = spin(
        spinner(fuel_fraction=0.1 + 0.2 - 1e-16), spin_rate_deg_s=9, events=events, **START
    )
    assert (empty.status, empty.fuel_kg[-1]) == (Status.OK, 0.0)


def after_a_burn(spacecraft, fuel_kg, **settings):
    events = {"burn": Event(time_s=5.0, fuel_used_kg=fuel_kg)}
    return spin(spacecraft, spin_rate_deg_s=30.0, events=events, **START, **settings)


def assert_ends_like(got, spacecraft, **settings):
    want = spin(spacecraft, spin_rate_deg_s=30.0, **START, **settings)
    for name in "momentum_n_m_s", "rate_deg_s", "spin_axis", "boom_direction":
        if (values := getattr(want, name)) is not None:
            np.testing.assert_allclose(getattr(got, name)[-1], values[-1], atol=1e-6, err_msg=name)
    assert norm(got.rate_deg_s[-1] - got.rate_deg_s[0]) > 0.01


def test_tanks_drain_in_proportion_to_what_they_hold():
    tanks = {
        "a": Tank(capacity_kg=50.0, position_m=[0.5, 0.0, 0.4]),
        "b": Tank(capacity_kg=80.0, position_m=[-0.2, 0.4, 0.1], fuel_fraction=0.25),
    }
    spacecraft = spinner(tanks=tanks, fuel_fraction=0.8)
    got = after_a_burn(spacecraft, 45.0)
    assert got.fuel_kg[[0, -1]] == pytest.approx([60.0, 15.0])
    left = {"fuel_fraction": 0.2, "tanks.b.fuel_fraction": 0.0625}
    assert_ends_like(got, spacecraft.with_values(left))


@pytest.mark.parametrize("order", [1, -1])
def test_a_fuel_table_is_followed_across_its_rows(order):
    table = [
        polhode.FuelTableRow(
            fuel_fraction=load, mass_kg=mass, inertia_kg_m2=[[300, 0, xz], [0, 320, 0], [xz, 0, zz]]
        )
        for load, mass, xz, zz in [(0, 400, 0, 500), (0.5, 440, 3, 520), (1, 500, 9, 560)]
    ]
    spacecraft = polhode.Spacecraft(fuel_table=table[::order], fuel_fraction=0.75)
    got = after_a_burn(spacecraft, 50.0)
    assert got.fuel_kg[[0, -1]] == pytest.approx([70.0, 20.0])
    assert_ends_like(got, spacecraft.replace(fuel_fraction=0.25))


@pytest.mark.parametrize("booms", ["frozen", "auto", "free"])
def test_the_equilibrium_of_the_booms_follows_the_fuel(booms):
    got = after_a_burn(WIRED, 24.0, booms=booms)
    assert_ends_like(got, WIRED.replace(fuel_fraction=0.2), booms=booms)
    assert got.fuel_kg[-1] == pytest.approx(6.0) and got.nutation_deg.max() < 1e-6


@pytest.mark.parametrize("burn_s", [5.0, 15.0])
def test_a_break_after_a_burn_is_that_of_the_lighter_spacecraft(burn_s):
    cut = {"cut": Event(time_s=15.0, boom="p", break_m=3.0)}
    burn = {"burn": Event(time_s=burn_s, fuel_used_kg=24.0)}
    got = spin(WIRED, spin_rate_deg_s=30.0, events=burn | cut, **START)
    want = spin(WIRED.replace(fuel_fraction=0.2), spin_rate_deg_s=30.0, events=cut, **START)
    np.testing.assert_allclose(got.rate_deg_s[2:], want.rate_deg_s[2:], atol=1e-6)
    np.testing.assert_allclose(got.boom_direction[2:], want.boom_direction[2:], atol=1e-7)


@pytest.mark.parametrize("burn_s", [5.0, 15.0])
def test_a_manoeuvre_after_a_break_ends_the_ringing_and_keeps_the_momentum(burn_s):
    events = {"cut": Event(time_s=5.0, boom="p", break_m=3.0)}
    events["none"] = Event(time_s=burn_s, fuel_used_kg=0.0)
    got = spin(WIRED, spin_rate_deg_s=30.0, events=events, **START)
    want = spin(WIRED, spin_rate_deg_s=30.0, events={"cut": events["cut"]}, **START)
    np.testing.assert_allclose(got.momentum_n_m_s, want.momentum_n_m_s, atol=1e-6)
    settled = polhode.equilibrium(WIRED.with_values({"booms.p.break_m": 3.0}))
    np.testing.assert_allclose(got.boom_direction[-1], settled.boom_direction, atol=1e-7)
    assert got.nutation_deg[-1] < 1e-6 and want.nutation_deg[-1] > 0.01


@pytest.mark.parametrize("tabulated", [False, True])
def test_torque_arms_follow_the_centre_of_mass(tabulated):
    spacecraft = CUBESAT.with_values({"surface.speed_ratio": 8.0}) if tabulated else CUBESAT
    settings = {"spin_rate_deg_s": 2.0, "duration_s": 60.0, "output_step_s": 20.0}
    settings |= {"torques": ["aerodynamic"], "record": ["torques"], "error_cases": 0}
    events = {"burn": Event(time_s=0.0, fuel_used_kg=0.3)}
    got = spin(spacecraft, ORBIT, AIR, events=events, ra_deg=9.0, dec_deg=9.0, **settings)
    lighter = spacecraft.replace(fuel_fraction=0.25)
    want = spin(lighter, ORBIT, AIR, ra_deg=9.0, dec_deg=9.0, **settings)
    full = spin(spacecraft, ORBIT, AIR, ra_deg=9.0, dec_deg=9.0, **settings)
    changed = norm(full.torque_n_m - want.torque_n_m)[1:].max()
    assert norm(got.torque_n_m - want.torque_n_m)[1:].max() < 0.05 * changed


@pytest.mark.parametrize("record", [[], ["torques"]])
def test_many_manoeuvres_keep_few_tables_of_torque(record, monkeypatch):
    spacecraft = CUBESAT.with_values({"surface.speed_ratio": 8.0})
    events = {f"b{n}": Event(time_s=10.0 * n, fuel_used_kg=[0.03, 0.02]) for n in range(12)}
    settings = {"spin_rate_deg_s": 2.0, "duration_s": 130.0, "output_step_s": 65.0}
    settings |= {"torques": ["aerodynamic"], "record": record, "events": events, "error_cases": 0}
    with monkeypatch.context() as patch:
        patch.setattr(manoeuvres, "release_splines", lambda *_: None)
        want = spin(spacecraft, ORBIT, AIR, **settings)
    monkeypatch.setattr(splines, "MOST_SPLINES", 12)
    assert_identical(spin(spacecraft, ORBIT, AIR, **settings), want)


def days_of_operations(rate, **changes):
    events = plan([0.0, 86400.0], 123456.7, [123456.7, 2e5], 0.2, 1.3 * rate)
    settings = {"spin_rate_deg_s": rate, "duration_days": 3.0, "output_step_s": 21600.0}
    settings |= {"torques": ["gravity-gradient"], "events": events}
    return CUBESAT, polhode.Propagation(**settings | changes), ORBIT


@pytest.mark.parametrize(("rate", "steps"), [(30.0, "split_steps"), (200.0, "averaged_steps")])
def test_the_fast_methods_agree_with_direct_integration_within_their_stated_error(rate, steps):
    got = polhode.propagate(*days_of_operations(rate))
    want = polhode.propagate(*days_of_operations(rate, method="direct", error_cases=0))
    assert got[steps].all() and not got.direct_steps.any()
    error = norm(got.momentum_n_m_s - want.momentum_n_m_s) / norm(want.momentum_n_m_s)
    assert (error.max(axis=1) < got.momentum_error[:, -1]).all()
    assert got.momentum_error.max() < 3e-3
    np.testing.assert_allclose(got.fuel_kg, want.fuel_kg, atol=1e-5)
    np.testing.assert_array_equal(got.slew_count, want.slew_count)


def test_settled_booms_stay_frozen_through_manoeuvres():
    spacecraft = MMS.replace(thrusters=THRUSTERS)
    settings = {"spin_rate_deg_s": 18.6, "duration_days": 30.0, "torques": ["gravity-gradient"]}
    settings["events"] = plan(10.0, 1e6, 1e6 + 60.0, 100.0, 24.0)
    orbit = ORBIT.replace(perigee_km=1300.0, apogee_km=7e4)
    got, frozen = (spin(spacecraft, orbit, booms=b, **settings) for b in ("auto", "frozen"))
    assert (got.settled_from_s, got.direct_steps) == (0.0, 0)
    assert difference(got, frozen) < 1e-4


def test_booms_swing_once_a_spin_down_lets_the_tide_bend_them():
    events = {"down": Event(time_s=1e5, spin_rate_deg_s=1.0)}
    settings = {"spin_rate_deg_s": 60.0, "duration_s": 1.05e5, "torques": ["gravity-gradient"]}
    got = spin(WIRED, ORBIT, events=events, error_cases=0, ra_deg=0.0, dec_deg=30.0, **settings)
    assert np.isinf(got.settled_from_s)
    assert np.ptp(got.boom_direction[got.time_s > 1e5], axis=0).max() > 1e-3


def test_chaos_that_follows_a_manoeuvre_is_found():
    events = {"down": Event(time_s=100.0, spin_rate_deg_s=0.05)}
    settings = {"spin_rate_deg_s": 30.0, "duration_days": 2.0, "torques": ["gravity-gradient"]}
    got = spin(CUBESAT.replace(damper=None), ORBIT, events=events, **settings)
    assert 100.0 < got.predictable_until_s < 86400.0


def test_neither_neighbours_nor_resuming_change_a_case(monkeypatch):
    spacecraft, settings, orbit = days_of_operations(np.array([30.0, 200.0]))
    unbroken = polhode.propagate(spacecraft, settings, orbit)
    for case in range(2):
        alone = polhode.propagate(spacecraft, settings.select(case), orbit)
        assert_identical(alone, unbroken.case(case))
    monkeypatch.setattr(run, "REPORT_INTERVAL_S", 0.0)
    monkeypatch.setattr(driver, "_SPLIT_STEPS", 30_000)
    polhode.propagate(spacecraft, settings, orbit, monitor=(keeper := Keeper()))
    legs = [len(snapshot["configurations"]) for snapshot in keeper.kept]
    firsts = np.unique(legs, return_index=True)[1]
    assert len(firsts) > 3
    for first in firsts[::2]:
        resumed = polhode.propagate(spacecraft, settings, orbit, monitor=Keeper(keeper.kept[first]))
        assert_identical(resumed, unbroken)


@pytest.mark.parametrize(
    ("spacecraft", "rate", "event", "message"),
    [
        (spinner(thrusters=None), 9.0, {"spin_rate_deg_s": 1.0}, "thrusters.*required.*events.e"),
        (spinner(tanks={}), 9.0, {"fuel_used_kg": 1.0}, "spacecraft.tanks.*required"),
        (spinner(), 0.0, {"ra_deg": 1.0, "dec_deg": 2.0}, "events.e.*needs a spin"),
        (WIRED, 9.0, {"spin_rate_deg_s": -9.0}, "only the spin holds the booms out"),
        (spinner(), 9.0, {"ra_deg": 1.0}, "must be given with dec_deg"),
        (spinner(), 9.0, {"dec_deg": 1.0}, "ra_deg.*required with dec_deg"),
        (spinner(), 9.0, {"fuel_used_kg": 1.0, "spin_rate_deg_s": 1.0}, "exactly one of"),
    ],
)
def test_an_impossible_manoeuvre_is_refused(spacecraft, rate, event, message):
    with pytest.raises(InputError, match=message):
        events = {"e": Event(time_s=1.0, **event)}
        spin(spacecraft, spin_rate_deg_s=rate, duration_s=2.0, events=events)
