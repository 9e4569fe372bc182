"""The interface of an effector, tried with small ones that exist only here."""

import hashlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import polhode
from polhode.attitude import driver, run
from polhode.core.errors import InputError
from polhode.core.model import Model
from polhode.core.quantity import Number, Vector3
from polhode_engine.algebra.vectors import section, vector
from polhode_engine.attitude.effectors.base import FAST_METHODS, NUMBER, VECTOR, Effector
from polhode_engine.attitude.effectors.registry import EFFECTORS
from polhode_engine.compiler.jit import kernel
from tests.attitude.bodies import assert_identical, spin

INERTIA = np.array([[0.07, 0.004, 0.0], [0.004, 0.18, -0.003], [0.0, -0.003, 0.2]])
RATE = np.array([0.02, 0.03, 0.3])


@kernel
def lagging_torque(params, env, rate, own):
    return -own[0] * section(own, 2, 3)


@kernel
def lagging_derivative(params, env, rate, own):
    return (rate - section(own, 2, 3)) / own[1]


@kernel
def held_torque(params, env, rate, own):
    return section(own, 2, 3)


@kernel
def next_sample(own):
    return own[1] * own[5]


@kernel
def take_sample(params, env, rate, own, time):
    return vector(-own[0] * rate, own[5] + 1.0)


@kernel
def no_torque(params, env, rate, own):
    return 0.0 * rate


@kernel
def wheel_momentum(own):
    return own


ours = partial(Effector, fingerprint=hashlib.sha256(Path(__file__).read_bytes()).hexdigest())
DEVICES = {
    # A brake on the rate as a low-pass filter gives it.
    "lagging": ours(
        lagging_torque,
        parameters={"lag.gain": NUMBER, "lag.time_s": NUMBER},
        states=3,
        derivative=lagging_derivative,
        methods=FAST_METHODS,  # which its states overrule
    ),
    "sampled": ours(
        held_torque,
        parameters={"hold.gain": NUMBER, "hold.time_s": NUMBER},
        held=4,
        next_stop=next_sample,
        update=take_sample,
    ),
    "gyrostat": ours(
        no_torque, parameters={"rotors.*.momentum": VECTOR}, momentum=wheel_momentum, always=True
    ),
}


class Brake(Model):
    gain: Number
    time_s: Number


class Rotor(Model):
    momentum: Vector3


class Equipped(polhode.Spacecraft):
    lag: Brake | None = None
    hold: Brake | None = None
    rotors: dict[str, Rotor] | None = None


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    for name, effector in DEVICES.items():
        monkeypatch.setitem(EFFECTORS, name, effector)


def craft(booms, inertia=INERTIA, **parts):
    """With booms, they are too light to change the motion."""
    if booms:
        wire = [polhode.Wire(length_m=1.0, density_kg_m=1e-10)]
        stays = {"design": "wire", "hinge_damping_n_m_s": 0.0}
        parts |= {
            "boom_designs": {"wire": wire},
            "booms": {f"b{x}": polhode.Boom(attach_m=[x / 2, 0.0, 0.0], **stays) for x in (1, -1)},
        }
    return Equipped(body=polhode.Body(mass_kg=9.0, inertia_kg_m2=inertia), **parts)


def everything(booms, gain=2e-3):
    rotors = {"a": Rotor(momentum=[0.0, 0.004, 0.01]), "b": Rotor(momentum=[0.002, 0.0, 0.0])}
    lag, hold = Brake(gain=gain, time_s=5.0), Brake(gain=1e-3, time_s=np.multiply(gain, 1650.0))
    return craft(booms, lag=lag, hold=hold, rotors=rotors)


def fly(spacecraft, **settings):
    keys = {"rate_deg_s": np.degrees(RATE), "duration_s": 66.0, "output_step_s": 11.0}
    keys |= {"torques": ["sampled", "lagging"], "booms": "free" if spacecraft.booms else "frozen"}
    return spin(spacecraft, **keys | settings)


def by_scipy(periods, period):
    """The rate and the filter's state under all three, from one sample to the next."""
    stored, y = np.array([0.002, 0.004, 0.01]), np.append(RATE, np.zeros(3))

    def slope(time, y, held):
        torque = held - 2e-3 * y[3:] - np.cross(y[:3], INERTIA @ y[:3] + stored)
        return np.append(np.linalg.solve(INERTIA, torque), (y[:3] - y[3:]) / 5.0)

    for _ in range(periods):
        held = -1e-3 * y[:3]
        y = solve_ivp(slope, (0, period), y, "DOP853", args=(held,), rtol=1e-12, atol=1e-14).y[
            :, -1
        ]
    return y, held


both_bodies = pytest.mark.parametrize("booms", [False, True], ids=["rigid", "free booms"])


@both_bodies
def test_states_stops_and_stored_momentum_together_match_scipy(booms):
    found = fly(everything(booms))
    np.testing.assert_allclose(
        np.radians(found.rate_deg_s[-1]), by_scipy(20, 3.3)[0][:3], atol=2e-9
    )


@both_bodies
def test_a_held_brake_slows_a_pure_spin_by_the_same_factor_in_each_period(booms):
    spacecraft = everything(booms).replace(
        body=polhode.Body(mass_kg=9.0, inertia_kg_m2=np.diag([0.1, 0.15, 0.2])),
        lag=Brake(gain=0.0, time_s=5.0),
        rotors={name: Rotor(momentum=[0.0, 0.0, 0.01]) for name in "ab"},
    )
    found = fly(spacecraft, rate_deg_s=[0.0, 0.0, 20.0])
    periods, rest = np.divmod(found.time_s, 3.3)
    rate = 20.0 * (1 - 3.3 * 1e-3 / 0.2) ** periods * (1 - rest * 1e-3 / 0.2)
    np.testing.assert_allclose(found.rate_deg_s[:, 2], rate, rtol=1e-8)
    np.testing.assert_allclose(found.momentum_n_m_s[:, 2], 0.2 * np.radians(rate) + 0.02, rtol=1e-8)


def test_the_stiff_method_carries_them_too():
    locked = polhode.Damper(inertia_kg_m2=1e-3, viscosity_n_m_s=1e4)
    found = fly(everything(False).replace(damper=locked))
    np.testing.assert_allclose(
        np.radians(found.rate_deg_s[-1]), by_scipy(20, 3.3)[0][:3], atol=1e-8
    )


def test_torques_are_recorded_from_the_states_and_windows_restart_from_them():
    found = fly(
        everything(False), duration_s=65.0, record=["torques"], check_windows=2, check_window_s=20.0
    )
    assert list(found.torque) == ["sampled", "lagging", "gyrostat"]
    y, _ = by_scipy(10, 3.3)
    np.testing.assert_allclose(found.torque_n_m[3, 1], -2e-3 * y[3:], atol=1e-11)
    np.testing.assert_allclose(found.torque_n_m[-1, 0], by_scipy(20, 3.3)[1], atol=1e-11)
    assert found.check_momentum_error.max() < 1e-8


def test_a_described_rotor_acts_unasked_and_keeps_the_case_off_the_other_methods():
    spacecraft = craft(False, rotors={"a": Rotor(momentum=[0.0, 0.004, 0.01])})
    found = spin(spacecraft, rate_deg_s=np.degrees(10 * RATE), duration_days=1.0, error_cases=0)
    assert found.averaged_steps == found.split_steps == 0
    start = INERTIA @ (10 * RATE) + [0.0, 0.004, 0.01]
    assert np.abs(found.momentum_n_m_s - start).max() < 1e-6


def test_states_overrule_a_claim_to_the_fast_methods():
    assert not any(map(DEVICES["lagging"].allows, FAST_METHODS))


def test_a_missing_part_is_named():
    with pytest.raises(
        polhode.InputError, match=r"spacecraft\.lag\.gain: is required for the lagging"
    ):
        fly(craft(False), torques=["lagging"])


class Interrupter(polhode.Monitor):
    def __init__(self, kept=None):
        self.kept, self.reports = kept, 0

    def resume(self):
        return self.kept

    def report(self, fraction_done, snapshot=None):
        self.reports += 1
        if self.reports == 2:
            self.kept = snapshot()
            raise KeyboardInterrupt


@both_bodies
def test_a_case_has_the_same_bits_alone_on_lanes_and_resumed(booms, monkeypatch):
    gains = np.linspace(1e-3, 3e-3, 5)
    whole = fly(everything(booms, gains), error_cases=0)
    assert_identical(whole.case(3), fly(everything(booms, gains[3]), error_cases=0))

    monkeypatch.setattr(driver, "_DIRECT_STEPS", 7)
    monkeypatch.setattr(run, "REPORT_INTERVAL_S", 0.0)
    kept, found, stops = None, None, 0
    while found is None:
        monitor = Interrupter(kept)
        try:
            found = fly(everything(booms, gains), error_cases=0, monitor=monitor)
        except KeyboardInterrupt:
            kept, stops = monitor.kept, stops + 1
    assert stops > 3
    assert_identical(found, whole)


def test_an_effector_that_acts_unnamed_needs_its_environment_in_a_run_and_a_fit(monkeypatch):
    monkeypatch.setitem(EFFECTORS, "gyrostat", replace(DEVICES["gyrostat"], reads=("field",)))
    spacecraft = craft(False, rotors={"a": Rotor(momentum=[0.0, 0.0, 0.01])})
    settings = polhode.Propagation(rate_deg_s=np.degrees(RATE), duration_s=10.0)
    fit = polhode.Fit(
        telemetry="gyro.csv", parameters={"propagate.rate_deg_s[0]": {"bounds": [0, 2]}}
    )
    for analyse in polhode.propagate, partial(polhode.fit_spin, fit=fit):
        with pytest.raises(InputError, match=r"orbit.*required for the gyrostat torque"):
            analyse(spacecraft, settings)
