"""Torques from a user's own script."""

import math
import os
import pickle
import subprocess
import sys
import types

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import polhode
from polhode import vectors
from polhode.user_torques.tracing import TracedTorque
from polhode.vectors import Matrix, Vector, cross, dot, maximum, norm, unit, vector, where
from polhode_scenarios import open_result, run
from tests.attitude.bodies import AIR, DATED_ORBIT, ORBIT, assert_identical, equipped, spin

MU = 3.986004418e14
INERTIA = np.array([[0.07, 0.004, 0.0], [0.004, 0.18, -0.003], [0.0, -0.003, 0.2]])
TUMBLER = polhode.Spacecraft(body=polhode.Body(mass_kg=9.0, inertia_kg_m2=INERTIA))
TOP = polhode.Spacecraft(body=polhode.Body(mass_kg=3.0, inertia_kg_m2=np.diag([0.01, 0.012, 0.02])))
CIRCLE = polhode.KeplerOrbit(perigee_km=200.0, apogee_km=200.0, inclination_deg=30.0)


@polhode.torque(reads="air")
def air_friction(state, k_m5_s):
    return (-k_m5_s * state.density_kg_m3) * state.rate_rad_s


@polhode.torque()
def linear(state, gain: Matrix, bias: Vector = (0.0, 0.0, 0.0)):
    return gain @ state.rate_rad_s + bias


@polhode.torque(reads=("orbit", "field"))
def tide_and_magnet(state, inertia: Matrix, dipole: Vector):
    r = state.position_m
    return 3 * MU / norm(r) ** 5 * cross(r, inertia @ r) + cross(dipole, state.field_t)


def euler(torque, rate_deg_s, seconds):
    def slope(time, w):
        return np.linalg.solve(INERTIA, torque(w) - np.cross(w, INERTIA @ w))

    found = solve_ivp(slope, (0, seconds), np.radians(rate_deg_s), "DOP853", rtol=1e-12, atol=1e-14)
    return np.degrees(found.y[:, -1])


def test_friction_needs_no_surface_and_takes_cases_by_splitting_and_averaging():
    k, seconds = np.array([5.0, 10.0, 20.0]), 30 * 86400.0
    rates = [[0, 0, 60.0], [0, 0, 2.0], [0, 0, 300.0]]
    found = spin(TOP, CIRCLE, AIR, rate_deg_s=rates, duration_s=seconds, torques=[air_friction(k)])
    left = found.spin_rate_deg_s[:, -1] / found.spin_rate_deg_s[:, 0]
    np.testing.assert_allclose(left, np.exp(-k * 2e-10 * seconds / 0.02), rtol=1e-5)
    assert found.split_steps[1] > 0 and found.averaged_steps[2] > 0
    np.testing.assert_array_equal(found["propagate.torques[0].numbers.k_m5_s"], k)


def test_the_density_has_the_atmosphere_s_factor():
    air = polhode.MsisAtmosphere(f107_sfu=150.0, ap=15.0, density_factor=[1.0, 2.0])
    keys = {"rate_deg_s": [0, 0, 6.0], "duration_s": 60.0, "record": ["torques"]}
    torque = spin(TOP, DATED_ORBIT, air, torques=[air_friction(5.0)], **keys).torque_n_m[:, 0, 0, 2]
    assert torque[1] == pytest.approx(2 * torque[0], abs=0.0) and torque[0] < 0.0


@pytest.mark.parametrize("damper", [None, polhode.Damper(inertia_kg_m2=1e-3, viscosity_n_m_s=1e4)])
def test_vectors_and_matrices_are_in_the_body_s_axes_with_no_orbit(damper):
    gain, bias = 1e-3 * np.array([[-1, 2, 0], [0, -1, 3], [1, 0, -2]]), np.array([1e-5, 0, -2e-5])
    keys = {"rate_deg_s": [1, 2, 3], "duration_s": 300.0, "record": ["torques"]}
    found = spin(TUMBLER.replace(damper=damper), torques=[linear(gain, bias)], **keys)
    want = euler(lambda w: gain @ w + bias, [1, 2, 3], 300.0)
    np.testing.assert_allclose(found.rate_deg_s[-1], want, atol=1e-6)
    torque = np.radians(found.rate_deg_s) @ gain.T + bias
    np.testing.assert_allclose(found.torque_n_m[:, 0], torque, atol=1e-17)


def test_it_equals_the_built_in_laws():
    dipole = [0.02, -0.01, 0.03]
    craft = TUMBLER.replace(magnetics=polhode.Magnetics(dipole_a_m2=dipole))
    keys = {"rate_deg_s": [1, 2, 3], "duration_s": 3000.0}
    own = spin(craft, DATED_ORBIT, torques=[tide_and_magnet(INERTIA, dipole)], **keys)
    built_in = spin(craft, DATED_ORBIT, torques=["gravity-gradient", "residual-dipole"], **keys)
    np.testing.assert_allclose(own.quaternion, built_in.quaternion, atol=1e-8)


def test_it_reads_the_air_the_field_and_the_sun_as_the_built_in_laws_do():
    normal, arm = np.array([0.0, 0.6, 0.8]), np.array([0.1, 0.2, -0.05])

    @polhode.torque(reads=["air", "field", "sun"])
    def all_three(state, eddy: Matrix):
        u, b, s = state.airspeed_m_s, state.field_t, state.toward_sun
        force = -state.density_kg_m3 * maximum(normal @ u, 0) * u
        force -= state.sunlight_pa * maximum(dot(normal, s), 0) * s
        return cross(arm, force) + cross(
            eddy @ (cross(state.rate_rad_s, b) - state.field_rate_t_s), b
        )

    panel = polhode.Panel(area_m2=1.0, normal=normal, position_m=arm)
    absorbing = {"sigma_n": 1.0, "sigma_t": 1.0, "exit_ratio": 0.0, "specular": 0.0, "diffuse": 0.0}
    surface = polhode.Surface(panels=[panel], shadowing=False, **absorbing)
    craft = TUMBLER.replace(surface=surface, magnetics=equipped().magnetics)
    torques = ["aerodynamic", "solar-pressure", "eddy-current", all_three(np.diag([3.0, 2.0, 1.0]))]
    keys = {"rate_deg_s": [1, 2, 3], "duration_s": 6000.0, "record": ["torques"]}
    found = spin(craft, DATED_ORBIT, AIR, torques=torques, **keys).torque_n_m
    assert (np.abs(found).max(axis=(0, 2)) > 1e-10).all()
    np.testing.assert_allclose(found[:, 3], found[:, :3].sum(axis=1), rtol=1e-9, atol=1e-20)


def test_it_acts_on_free_booms():
    wire = {"wire": [polhode.Wire(length_m=2.0, density_kg_m=0.01)]}
    booms = {f"b{x}": polhode.Boom(design="wire", attach_m=[x / 5, 0.0, 0.0]) for x in (1, -1)}
    torques = [linear(np.zeros((3, 3)), [0.0, 0.0, 1e-4])]
    craft = TOP.replace(boom_designs=wire, booms=booms)
    found = spin(craft, rate_deg_s=[0, 0, 60.0], duration_s=50.0, booms="free", torques=torques)
    gained = found.momentum_n_m_s[:, 2] - found.momentum_n_m_s[0, 2]
    np.testing.assert_allclose(gained, 1e-4 * found.time_s, atol=1e-10)


def formula(lib, x, y, z):
    """The same for `polhode.vectors` and for NumPy."""
    first = lib.exp(x) + lib.sin(9 * y) * lib.cos(z) - lib.tan(x) + lib.atan2(y, x) + abs(y) ** 1.5
    second = lib.tanh(x) + lib.sinh(y) / lib.cosh(z) + lib.asin(x) * lib.acos(y) + 2**z + y % 0.03
    third = lib.where((x > 0.01) & ~(y >= 0.02) | (z < 0), lib.log(1 + x * x), lib.atan(z) ** -2)
    return first, second, third + lib.sign(x) * lib.clip(y, -0.01, 0.01) + lib.sqrt(abs(x)) ** 0.3


def test_the_functions_match_numpy_and_round_alike_alone_and_on_lanes():
    @polhode.torque
    def medley(state, scale):
        return 1e-9 * vectors.exp(scale) * vector(*formula(vectors, *state.rate_rad_s))

    scales = np.linspace(0.0, 1.0, 5)
    keys = {"rate_deg_s": [4, 2, 9], "duration_s": 60.0, "record": ["torques"], "error_cases": 0}
    found = spin(TUMBLER, torques=[medley(scales)], **keys)
    want = np.stack(formula(np, *np.moveaxis(np.radians(found.rate_deg_s), -1, 0)), axis=-1)
    want *= 1e-9 * np.exp(scales)[:, None, None]
    np.testing.assert_allclose(found.torque_n_m[:, :, 0], want, rtol=1e-9, atol=1e-19)
    assert_identical(found.case(3), spin(TUMBLER, torques=[medley(scales[3])], **keys))


def test_the_algebra_works_on_plain_numbers():
    assert list(cross([1, 0, 0], vector(0, 2, 0))) == [0.0, 0.0, 2.0]
    assert list(unit([0, 0, 0])) == [0.0, 0.0, 0.0]
    assert vectors.erf(norm(np.diag([3, 4, 0]) @ vector(0.1, 0.1, 1))) == pytest.approx(
        math.erf(0.5)
    )


def test_arrays_lists_and_matrices_mix_with_the_state():
    axis = np.array([0.6, 0.0, 0.8])

    def law(w, gain, size):
        total = -gain @ w + axis * w[0] - size * axis + (size * INERTIA - gain) @ w + w @ INERTIA
        return 1e-3 * (total + axis * w + w * w - 1 / (2 + w) * size + abs(w) ** 2)

    @polhode.torque()
    def mixed(state, gain: Matrix):
        return law(state.rate_rad_s, gain, norm(state.rate_rad_s))

    gain = np.arange(9.0).reshape(3, 3)
    found = spin(
        TUMBLER, rate_deg_s=[1, 2, 3], duration_s=9, torques=[mixed(gain)], record=["torques"]
    )
    want = [law(w, gain, np.linalg.norm(w)) for w in np.radians(found.rate_deg_s)]
    np.testing.assert_allclose(found.torque_n_m[:, 0], want, atol=1e-17)


GAIN = 1.0
TABLE = np.ones(3)
CONFIG = types.ModuleType("config")
CONFIG.gain = 1.0


def helper():
    return vector(0.0, 0.0, GAIN)


def test_every_constant_that_changes_in_a_process_is_seen(monkeypatch):
    closed = 1.0

    @polhode.torque()
    def push(state):
        return 1e-6 * closed * CONFIG.gain * TABLE[1] * helper()

    def gained():
        found = spin(TOP, rate_deg_s=[0, 0, 1.0], duration_s=1.0, torques=[push()])
        return round(1e6 * np.ptp(found.momentum_n_m_s[:, 2]), 6)

    assert gained() == 1.0
    closed = 2.0
    assert gained() == 2.0
    monkeypatch.setitem(globals(), "GAIN", 3.0)
    monkeypatch.setattr(CONFIG, "gain", 5.0)
    monkeypatch.setitem(globals(), "TABLE", 7.0 * TABLE)
    assert gained() == 210.0
    monkeypatch.setitem(globals(), "helper", lambda: vector(0.0, 0.0, 0.5))
    assert gained() == 35.0


SCRIPT = """
import logging, polhode
logging.basicConfig(level=logging.INFO)

@polhode.torque()
def brake(state):
    return {law}

body = polhode.Body(mass_kg=1.0, inertia_kg_m2=[[2, 0, 0], [0, 2, 0], [0, 0, 3]])
settings = polhode.Propagation(rate_deg_s=[0, 0, 1.0], duration_s=3.0, torques=[brake()])
print(polhode.propagate(polhode.Spacecraft(body=body), settings).rate_deg_s[-1, 2])
"""


@pytest.mark.slow
def test_the_cache_follows_the_code_from_process_to_process(tmp_path):
    def decay(law):
        command = [sys.executable, "-c", SCRIPT.format(law=law)]
        env = os.environ | {"POLHODE_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
        return pytest.approx(math.log(float(done.stdout))), "compiling" in done.stderr

    assert decay("-0.5 * state.rate_rad_s") == (-0.5, True)
    assert decay("-0.7 * state.rate_rad_s") == (-0.7, False)
    assert decay("-(0.7 * state.rate_rad_s) * 2.5") == (-1.75, True)


def branches(state):
    if state.rate_rad_s[0] > 0:
        return state.rate_rad_s


def calls_a_bad_helper(state):
    return branches(state)


def calls_numpy(state):
    return np.cross(state.rate_rad_s, [0, 0, 1])


def calls_a_ufunc(state):
    return np.sin(state.rate_rad_s[0]) * state.rate_rad_s


def calls_math(state):
    return math.sin(state.rate_rad_s[0]) * state.rate_rad_s


def returns_a_number(state):
    return norm(state.rate_rad_s)


def reads_unsaid(state):
    return state.field_t


def misspells(state):
    return state.rate


def lacks_an_annotation(state, dipole=(1.0, 2.0, 3.0)):
    return cross(dipole, state.rate_rad_s)


@pytest.mark.parametrize(
    ("function", "at_fault", "advice"),
    [
        (branches, branches, "where(condition, a, b)"),
        (calls_a_bad_helper, branches, "`if state.rate_rad_s[0] > 0:`"),
        (calls_numpy, calls_numpy, "polhode.vectors"),
        (calls_a_ufunc, calls_a_ufunc, "polhode.vectors"),
        (calls_math, calls_math, "polhode.vectors"),
        (returns_a_number, returns_a_number, "must return a vector"),
        (reads_unsaid, reads_unsaid, 'reads="field"'),
        (misspells, misspells, "rate_rad_s"),
        (lacks_an_annotation, lacks_an_annotation, "`dipole: Vector`"),
    ],
)
def test_what_cannot_be_compiled_is_refused_with_its_line(function, at_fault, advice):
    with pytest.raises(polhode.InputError) as refusal:
        spin(TOP, rate_deg_s=[0, 0, 1], duration_s=1.0, torques=[polhode.torque(function)()])
    assert f"{__file__}, line {at_fault.__code__.co_firstlineno + 1}," in str(refusal.value)
    assert advice in str(refusal.value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: air_friction(), "missing a required argument: 'k_m5_s'"),
        (lambda: air_friction(np.nan), "air_friction.k_m5_s = nan"),
        (lambda: air_friction, "a call of a function"),
        (lambda: air_friction(1.0), "orbit: is required for the air_friction torque"),
        (lambda: air_friction([1.0, 2.0, 3.0]), "has 3 cases"),
        (lambda: polhode.torque(reads="wind"), "must be among orbit"),
        (lambda: dict(air_friction(1.0)), "only from Python"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(polhode.InputError, match=message):
        spin(TOP, rate_deg_s=[[0, 0, 1]] * 2, duration_s=1.0, torques=[make()])


@pytest.mark.parametrize(
    ("law", "smooth"),
    [
        (lambda w, b: cross(cross(w, b), b), True),
        (lambda w, b: -norm(w) * w * vectors.exp(-norm(b)), True),
        (lambda w, b: maximum(b[0], 0.0) * cross(unit(b), [0, 0, 1]), True),
        (lambda w, b: where(b[0] > 0, b, -b), False),
        (lambda w, b: vectors.tanh(1e9 * b), False),
        (lambda w, b: vectors.clip(1e9 * b, -1, 1), False),
        (lambda w, b: maximum(unit(b)[0] - 0.99, 0.0) * b, False),
        (lambda w, b: b / abs(b), False),
        (lambda w, b: vectors.exp(-dot(b[0] * b, b)) * b, False),
        (lambda w, b: vectors.clip(1e9 * norm(b) - 3e4, 0, 1) * b, False),
        (lambda w, b: unit(b) ** 40, False),
        (lambda w, b: vectors.tanh(1e6 * (1.0 - norm(w))) * w, False),
    ],
)
def test_only_a_smooth_formula_allows_the_fast_methods(law, smooth):
    torque = polhode.torque(reads="field")(lambda state: law(state.rate_rad_s, state.field_t))
    effector = TracedTorque(torque()).effector
    assert effector.allows("splitting") == effector.allows("averaging") == smooth


def test_a_narrow_pulse_in_every_turn_is_not_missed():
    @polhode.torque(reads="orbit")
    def pulse(state):
        x, y, _ = state.position_m
        return vector(0.0, 0.0, where(abs(vectors.atan2(y, x)) < 0.02, 1e-7, 0.0))

    flat = ORBIT.replace(inclination_deg=0.0)
    found = spin(TOP, flat, rate_deg_s=[0, 0, 60.0], duration_s=6000.0, torques=[pulse()])
    assert np.ptp(found.momentum_n_m_s[:, 2]) == pytest.approx(6e-4 * 0.02 / np.pi, rel=5e-3)


def test_a_torque_that_chatters_holds_the_body_at_rest():
    @polhode.torque()
    def dry_friction(state):
        return -1e-4 * unit(state.rate_rad_s)

    keys = {"duration_s": 5.0, "tolerance": 1e-9, "error_cases": 0}
    found = spin(TOP, rate_deg_s=[0, 0, 1.0], torques=[dry_friction()], **keys)
    want = np.maximum(1.0 - np.degrees(1e-4 / 0.02) * found.time_s, 0.0)
    np.testing.assert_allclose(found.rate_deg_s[:, 2], want, atol=1e-3)


def test_a_strong_dependence_on_the_rate_is_integrated_directly():
    wheel = linear(np.cross(np.eye(3), [0.0, 0.0, 0.02]))
    found = spin(
        TOP, rate_deg_s=[0.01, 0, 200.0], duration_days=0.7, torques=[wheel], error_cases=0
    )
    assert found.split_steps == found.averaged_steps == 0


@pytest.mark.parametrize("growth", [5.0, -5.0])
def test_averaging_follows_a_faint_nutation_that_the_torque_grows_or_damps(growth):
    seconds = 5 * 86400.0
    torque = linear(np.diag([0.01, 0.012, 0.0]) * growth / seconds)
    found = spin(TOP, rate_deg_s=[0.003, 0, 200.0], duration_s=seconds, torques=[torque])
    assert found.averaged_steps > 0
    assert np.log(found.nutation_deg[-1] / found.nutation_deg[1]) == pytest.approx(growth, rel=0.01)


def test_a_steady_push_spins_a_body_up_from_rest_over_a_long_span():
    torque = linear(np.zeros((3, 3)), [0.0, 0.0, 1e-8])
    found = spin(TOP, rate_deg_s=[0, 0, 0], duration_days=20.0, torques=[torque])
    np.testing.assert_allclose(found.momentum_n_m_s[:, 2], 1e-8 * found.time_s, rtol=1e-6)


def test_the_result_records_name_and_source_and_no_file_runs_them(tmp_path):
    torques = [linear(1e-4 * np.eye(3)), linear(-1e-4 * np.eye(3))]
    found = spin(TOP, rate_deg_s=[1, 2, 3], duration_s=9.0, torques=torques, record=["torques"])
    stored = open_result(found.save(tmp_path / "own.h5"))
    assert list(stored["torque"]) == ["linear", "linear-2"]
    assert "return gain @ state.rate_rad_s + bias" in stored["user_torque_source"][0]
    assert stored.scenario["propagate"]["torques"][0]["name"] == "linear"
    assert "torques" in stored.plot() and stored.summary(every_output=True)
    with pytest.raises(polhode.InputError, match="only from Python"):
        run(stored.scenario, output=tmp_path / "again.h5")


def test_settings_with_such_a_torque_pickle_and_select():
    settings = polhode.Propagation(
        rate_deg_s=[0, 0, 1], duration_s=1, torques=[air_friction([1, 2])]
    )
    assert pickle.loads(pickle.dumps(settings)).select(1).torques == [air_friction(2.0)]
