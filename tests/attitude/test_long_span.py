"""The averaged method against direct integration."""

import numpy as np
import pytest

import polhode
from polhode.attitude import driver, run
from tests.attitude.bodies import (
    AIR,
    ORBIT,
    assert_identical,
    damped,
    random_spinners,
    relative_errors,
    spin,
)
from tests.monitors import Keeper

TRICOM = [0.01166, 0.01162, 0.002722]
AERO = {"torques": ["aerodynamic"], "output_step_s": 21600.0}


def both(spacecraft, *environment, **settings):
    return (spin(spacecraft, *environment, method=m, **settings) for m in ("auto", "direct"))


def boxed(moments=(0.03, 0.024, 0.012), viscosity=2e-8):
    spacecraft = damped(moments, 1e-4, viscosity, surface=polhode.Surface(box_m=[0.1, 0.15, 0.3]))
    return spacecraft.with_values({"body.cm_m": [0.004, -0.01, 0.02]})


def test_random_bodies_without_torque():
    spacecraft, start = random_spinners(1, 16)
    auto, direct = both(spacecraft, duration_days=2.0, output_step_s=21600.0, **start)
    assert auto.averaged_fraction[:, 1:].mean() > 0.9
    assert (direct.energy_j[:, -1] < 0.99 * direct.energy_j[:, 0]).any()
    assert np.max(relative_errors(auto, direct)) < 1e-3


@pytest.mark.parametrize(
    ("seed", "count"),
    [(1, 16), *(pytest.param(s, 32, marks=pytest.mark.slow) for s in range(2, 8))],
)
def test_random_bodies_in_air(seed, count):
    spacecraft, start = random_spinners(seed, count)
    auto, direct = both(spacecraft, ORBIT, AIR, duration_days=2.0, **AERO, **start)
    errors = np.maximum(*relative_errors(auto, direct))
    print(f"\nerrors: median {np.median(errors):.1e}, largest {np.sort(errors)[-3:]}")
    assert auto.averaged_fraction[:, 1:].mean() > 0.7
    assert np.median(errors) < 5e-4
    # Past the separatrix, the torque depends on which end leads, which is chance.
    for case in np.flatnonzero((auto.spin_sense_known[:, -1] == 1) & (errors >= 1e-2)):
        # So is what a resonance does, if direct runs that start 1e-4 apart differ as widely.
        one = {key: values[case] for key, values in start.items()}
        rate = one.pop("rate_deg_s")
        rates = rate + 1e-4 * np.linalg.norm(rate) * np.vstack([np.eye(3), -np.eye(3)])
        settings = {"duration_days": 2.0, "method": "direct", "rate_deg_s": rates} | AERO | one
        copies = spin(spacecraft.select(case), ORBIT, AIR, **settings).momentum_n_m_s
        want = direct.momentum_n_m_s[case]
        spread = (np.linalg.norm(copies - want, axis=-1) / np.linalg.norm(want, axis=-1)).max()
        print(f"case {case}: error {errors[case]:.1e}, spread {spread:.1e}")
        assert errors[case] < 3 * spread


@pytest.mark.slow
def test_random_bodies_under_the_other_torques():
    spacecraft, start = random_spinners(3, 16)
    magnetics = polhode.Magnetics(
        dipole_a_m2=[0.02, -0.01, 0.03], eddy_tensor_s_m4=np.diag([30, 20, 10])
    )
    torques = ["gravity-gradient", "residual-dipole", "eddy-current", "solar-pressure"]
    auto, direct = both(
        spacecraft.replace(magnetics=magnetics),
        ORBIT.replace(epoch="2020-01-01T00:00:00Z"),
        AIR,
        duration_days=2.0,
        torques=[*torques, "aerodynamic-damping"],
        output_step_s=21600.0,
        **start,
    )
    assert auto.averaged_fraction[:, 1:].mean() > 0.7
    assert np.max(relative_errors(auto, direct)) < 1e-2


def test_the_flat_spin_ends_at_the_rate_that_the_momentum_fixes():
    history = spin(damped(TRICOM, 1e-4, 2e-8), rate_deg_s=[17, 11, 600], duration_days=60.0)
    momentum = np.linalg.norm(np.multiply(TRICOM, [17, 11, 600]))
    assert history.spin_rate_deg_s[-1] == pytest.approx(momentum / TRICOM[0], rel=1e-6)
    np.testing.assert_allclose(history.spin_axis[[0, -1]], [[0, 0, 1], [1, 0, 0]], atol=1e-12)
    assert list(history.spin_sense_known[[0, -1]]) == [1, 0]
    assert 0 < history.averaged_fraction[1:].min() < 1  # direct, across the separatrix


def test_what_loses_its_phase_is_given_as_mean_and_envelope():
    rigid = polhode.Spacecraft(body=boxed().body)
    auto = spin(rigid, rate_deg_s=[100, 40, 30], duration_days=10.0)
    direct = spin(rigid, rate_deg_s=[100, 40, 30], duration_s=3000.0, output_step_s=0.05)
    assert list(auto.phase_known[[0, -1]]) == [1, 0]
    assert np.isnan(auto.quaternion[-1]).all()
    for name, unit in ("rate", "deg_s"), ("spin_rate", "deg_s"), ("nutation", "deg"):
        seen = getattr(direct, f"{name}_{unit}")
        bounds = np.stack([seen.min(axis=0), seen.max(axis=0)], axis=-1)
        np.testing.assert_allclose(
            getattr(auto, f"{name}_{unit}")[-1], seen.mean(axis=0), atol=0.05
        )
        np.testing.assert_allclose(getattr(auto, f"{name}_envelope_{unit}")[-1], bounds, atol=0.01)


def test_a_spin_too_slow_for_the_torque_is_never_averaged():
    settings = {"rate_deg_s": [3.0, 0.5, 0.2], "duration_days": 50.0, "tolerance": 1e-6}
    history = spin(boxed(), ORBIT, AIR, **settings, **AERO)
    assert not history.averaged_fraction.any()
    assert history.averaging_error[-1] == 0


def test_the_check_measures_the_error_of_averaging():
    settings = {"rate_deg_s": [100.0, 30.0, 20.0], "duration_days": 2.0, **AERO}
    checked = spin(boxed(), ORBIT, AIR, check_windows=2, **settings)
    assert checked.check_time_s.tolist() == [[43200, 64800], [108000, 129600]]
    moved = np.linalg.norm(np.diff(checked.momentum_n_m_s, axis=0), axis=-1).min()
    assert moved > 0.01 * np.linalg.norm(checked.momentum_n_m_s[0])
    assert (checked.check_momentum_error > 1e-7).all()
    assert (checked.check_momentum_error < 3e-3).all()


def test_a_case_gives_the_same_bits_alone_as_among_others():
    spacecraft, start = random_spinners(2, 5)
    settings = polhode.Propagation(duration_days=2.0, **AERO, **start)
    together = polhode.propagate(spacecraft, settings, ORBIT, AIR)
    for case in 0, 4:
        alone = polhode.propagate(spacecraft.select(case), settings.select(case), ORBIT, AIR)
        assert_identical(alone, together.case(case))


def test_a_run_resumed_from_any_snapshot_equals_an_unbroken_one(monkeypatch):
    """One case is averaged, and the other is split through a resonance."""
    monkeypatch.setattr(run, "REPORT_INTERVAL_S", 0.0)
    monkeypatch.setattr(driver, "_AVERAGED_STEPS", 50)
    monkeypatch.setattr(driver, "_SPLIT_STEPS", 20_000)
    spacecraft, start = random_spinners(2, 32)
    settings = polhode.Propagation(duration_days=1.5, tolerance=1e-6, **AERO, **start)
    inputs = spacecraft.select([0, 28]), settings.select([0, 28]), ORBIT, AIR
    unbroken = polhode.propagate(*inputs, monitor=(keeper := Keeper()))
    assert unbroken.averaged_steps.all()
    assert (unbroken.split_steps > 0).tolist() == [False, True]
    assert len(keeper.kept) > 20
    for snapshot in keeper.kept[:: len(keeper.kept) // 5]:
        assert_identical(polhode.propagate(*inputs, monitor=Keeper(snapshot)), unbroken)


@pytest.mark.parametrize("moments", [[3.0, 3.0, 1.0], [2.0, 2.0, 3.0], [2.0, 2.0, 2.0]])
def test_among_equal_moments_any_axis_is_a_steady_spin_axis(moments):
    history = spin(damped(moments, 0.01, 1e-6), rate_deg_s=[90, 120, 0], duration_days=2.0)
    np.testing.assert_allclose(history.rate_deg_s[-1], [90, 120, 0], atol=1e-6)
    np.testing.assert_allclose(history.spin_axis[-1], [0.6, 0.8, 0], atol=1e-8)
    assert history.nutation_deg.max() < 1e-6
