"""A simulated magnetometer with a gain and a varying bias, and an unknown attitude."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.spatial.transform import Rotation

from polhode import Body, Fit, InputError, KeplerOrbit, Propagation, Spacecraft, fit_spin
from polhode.environment.orbits import orbit_states
from polhode.statistics.bounded import bounded_minimum
from polhode.time.instants import add_seconds, parse_time
from polhode_scenarios import run
from tests.fitting.support import GYRO, RATE, assert_honest, fit_of, flown, write

EPOCH, KEY, FIELD = "2021-03-01T00:00:00Z", "fit.magnetometer.", "time_s,bx_nt,by_nt,bz_nt"
ELEMENTS = {"perigee_km": 600, "apogee_km": 620, "inclination_deg": 65, "epoch": EPOCH}
BODY = {"mass_kg": 4.0, "inertia_kg_m2": np.diag([0.04, 0.05, 0.02]).tolist()}
ORBIT, CUBESAT = KeplerOrbit(**ELEMENTS), Spacecraft(body=Body(**BODY))
SPAN = {"rate_deg_s": [0.3, -0.2, 0.6], "duration_s": 6000.0, "torques": []}
HALF_TURN = [0.6, -0.8, 0.0, 0.0]  # no multiple of it has a scalar of 1
TRUE = Propagation(**SPAN, quaternion=HALF_TURN, output_step_s=30.0)
ERRORS = {
    "gain": np.array([[0.87, 0.05, -0.02], [-0.03, 1.04, 0.0], [0.08, 0.01, 0.96]]),
    "bias_nt": np.array([9e4, -3e4, 1e3]),
    "orbit_bias_nt": np.array([[2000.0, 0.0, -900.0], [500.0, -1500.0, 300.0]]),
    "eclipse_bias_nt": np.array([-3000.0, 400.0, 1200.0]),
}
QUICK = {"starts": 2, "search_samples": 32}


@pytest.fixture(scope="module")
def truth():
    return flown(CUBESAT, TRUE.replace(record=["magnetometer", "sun"]), ORBIT)


@pytest.fixture
def readings(truth, tmp_path):
    position, velocity = orbit_states(ORBIT, add_seconds(parse_time(EPOCH), truth.time_s))
    pole = np.cross(position, velocity)
    pole /= np.linalg.norm(pole, axis=1, keepdims=True)
    dusk = np.cross(pole, truth.sun_direction)
    angle = np.arctan2(np.vecdot(position, dusk), np.vecdot(position, np.cross(dusk, pole)))
    field = truth.magnetometer_nt @ ERRORS["gain"].T + ERRORS["bias_nt"]
    field += np.column_stack([np.cos(angle), np.sin(angle)]) @ ERRORS["orbit_bias_nt"]
    field += np.outer(1 - truth.sunlit_fraction, ERRORS["eclipse_bias_nt"])
    field += np.random.default_rng(0).normal(0, 50, field.shape)
    return write(tmp_path / "b.csv", FIELD, truth.time_s, field)


def test_every_error_is_found_without_a_search(readings):
    found = fit_spin(CUBESAT, TRUE, fit_of(readings, {KEY + name: None for name in ERRORS}), ORBIT)
    assert_honest([found], np.concatenate([each.ravel() for each in ERRORS.values()]))
    assert found.propagations < 20


def test_bounds_and_priors_hold_the_linear_keys(readings):
    given = ERRORS | {"eclipse_bias_nt": ERRORS["eclipse_bias_nt"] + [0, 100, 0]}
    fit = fit_of(readings, {KEY + "bias_nt[0]": (0, 89995)}, magnetometer=given)
    prior = {KEY + "eclipse_bias_nt[1]": {"sigma": 1.0}, KEY + "gain": {"sigma": 0.1}}
    found = fit_spin(CUBESAT, TRUE, fit, ORBIT, uncertain=prior)
    assert found.estimate[0] == 89995 and found.at_bound[0] == 1
    assert found.uncertain_estimate[0] == pytest.approx(497, abs=2)
    assert found.uncertain_estimate[1:] == pytest.approx(ERRORS["gain"].ravel(), abs=1e-3)


def test_a_gain_is_confounded_with_a_rotation_of_the_body(tmp_path):
    ball = Spacecraft(body=Body(mass_kg=4.0, inertia_kg_m2=np.diag([0.04, 0.04, 0.05])))
    spin = TRUE.replace(rate_deg_s=[0, 0, 0.7], record=["magnetometer"])
    field = flown(ball, spin, ORBIT).magnetometer_nt
    field += np.random.default_rng(0).normal(0, 50, field.shape)
    path = write(tmp_path / "b.csv", FIELD, spin.output_times(), field)
    fit = fit_of(path, {"propagate.quaternion": None, KEY + "gain": None}, **QUICK)
    found = fit_spin(ball, spin, fit, ORBIT)
    groups = dict(zip(found.parameter, found.confounded, strict=True))
    assert groups["propagate.quaternion.rotation_deg[2]"] == groups[KEY + "gain[0][1]"] > 0
    assert found.determined[:2].all()


def test_an_unknown_attitude_is_found_and_drawn(truth, readings, tmp_path):
    rates = truth.rate_deg_s + np.random.default_rng(1).normal(0, 0.002, truth.rate_deg_s.shape)
    files = [str(readings), str(write(tmp_path / "g.csv", GYRO, truth.time_s, rates))]
    parameters = {RATE: {"bounds": [-1, 1]}, "propagate.quaternion": {}}
    parameters |= {KEY + name: {} for name in ERRORS}
    tables = {"spacecraft": {"body": BODY}, "orbit": {"model": "kepler", **ELEMENTS}}
    tables["propagate"] = SPAN
    fit = {"telemetry": files, "parameters": parameters, **QUICK}
    found = run(tables | {"analysis": "fit", "fit": fit}, tmp_path / "fit.h5")
    best, sigma = Rotation.from_quat(found["quaternion"][0]), found["sigma"][0, 3:6]
    error = (best.inv() * Rotation.from_quat(HALF_TURN)).as_rotvec(degrees=True)
    assert (np.abs(error) < 4 * sigma).all() and sigma.max() < 1
    assert "propagate.quaternion = [" in found.summary()

    sweep = {"posterior": str(tmp_path / "fit.h5"), "samples": 400}
    tables |= {"analysis": "propagate", "propagate": SPAN | {"duration_s": 1.0}, "sweep": sweep}
    drawn = Rotation.from_quat(run(tables, tmp_path / "drawn.h5")["propagate.quaternion"])
    spread = np.sqrt(np.mean((best.inv() * drawn).as_rotvec(degrees=True) ** 2, axis=0))
    assert spread == pytest.approx(sigma, rel=0.15)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({RATE: {}}, "needs bounds"),
        ({KEY + "gain": {"factor": True}}, "is required with a factor"),
        ({"propagate.quaternion": {}, "propagate.quaternion[0]": {"bounds": [0, 1]}}, "twice"),
    ],
)
def test_refusals(readings, parameters, message):
    with pytest.raises(InputError, match=message):
        fit_spin(CUBESAT, TRUE, Fit(telemetry=readings, parameters=parameters), ORBIT)


def test_bounded_minima_are_those_of_scipy():
    rng = np.random.default_rng(0)
    systems, targets = rng.normal(size=(100, 8, 7)), rng.normal(size=(100, 8))
    limit = np.full((100, 7), 0.3)
    descent = np.einsum("cij,ci->cj", systems, targets)
    found = bounded_minimum(systems.mT @ systems, descent, -limit, limit)
    pairs = zip(systems, targets, strict=True)
    expected = [lsq_linear(a, b, (-0.3, 0.3), method="bvls").x for a, b in pairs]
    assert found == pytest.approx(np.array(expected), abs=1e-8)


def test_a_swept_element_of_the_gain_leaves_its_mirror_image(readings, tmp_path):
    fit = {"telemetry": str(readings), "parameters": {"propagate.quaternion": {}}, **QUICK}
    fit["magnetometer"] = {name: value.tolist() for name, value in ERRORS.items()}
    tables = {"spacecraft": {"body": BODY}, "orbit": {"model": "kepler", **ELEMENTS}}
    tables |= {"propagate": SPAN, "fit": fit, "sweep": {"grid": {KEY + "gain[0][1]": [0.05, 0.06]}}}
    found = run(tables | {"analysis": "fit"}, tmp_path / "fit.h5")
    assert np.abs(found["quaternion"] @ HALF_TURN) == pytest.approx(1.0, abs=1e-4)
    assert found["residual_rms_by_nt"][0] == pytest.approx(50, rel=0.15)
    assert found["residual_rms_bx_nt"][1] > 2 * found["residual_rms_bx_nt"][0]
