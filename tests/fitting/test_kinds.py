"""Each kind of measurement and each sensor error, simulated here with SciPy's rotations."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polhode import Body, KeplerOrbit, Magnetics, Propagation, Spacecraft, fit_spin
from tests.fitting.support import GYRO, RATE, assert_honest, fit_of, flown, repeats, write

EPOCH, EDDY = "2021-03-01T00:00:00Z", "spacecraft.magnetics.eddy_tensor_s_m4"
ORBIT = KeplerOrbit(perigee_km=700, apogee_km=720, inclination_deg=65, epoch=EPOCH)
CUBESAT = Spacecraft(body=Body(mass_kg=4.0, inertia_kg_m2=np.diag([0.04, 0.05, 0.02])))
TUMBLE = Propagation(
    rate_deg_s=[3.0, -2.0, 6.0],
    quaternion=[0.2, -0.3, 0.1, 1.0],
    duration_s=400.0,
    output_step_s=4.0,
    torques=[],
    record=["magnetometer"],
)
ATTITUDE = {"propagate.quaternion": None}
IGNORANT = TUMBLE.replace(rate_deg_s=[1.0, 1.0, 4.0], quaternion=[0, 0, 0, 1])
QUICK = {"starts": 2, "search_samples": 64}


def from_true_attitude(found):
    """The result with the rotation of its attitude from the true one as those three estimates."""
    error = Rotation.from_quat(TUMBLE.quaternion).inv() * Rotation.from_quat(found.quaternion)
    estimate = found.estimate.copy()
    assert not estimate[3:6].any()
    estimate[3:6] = error.as_rotvec(degrees=True)
    return dataclasses.replace(found, estimate=estimate)


def ball(eddy):
    body = Body(mass_kg=100.0, inertia_kg_m2=np.diag([4.0, 4.0, 4.4]))
    return Spacecraft(body=body, magnetics=Magnetics(eddy_tensor_s_m4=eddy * np.eye(3)))


@pytest.fixture(scope="module")
def tumble():
    return flown(CUBESAT, TUMBLE, ORBIT)


@repeats(3, 40)
def test_periods_and_axes_from_two_files_predict_what_follows(tmp_path, count):
    start = {"spin_period_s": 20.0, "ra_deg": 358.0, "dec_deg": 40.0}
    span = {"duration_days": 2.0, "output_step_s": 1800.0, "torques": ["eddy-current"]}
    settings = Propagation(**start, **span)
    truth, fits, offsets = flown(ball(3000.0), settings, ORBIT), [], []
    ranges = {"propagate.spin_period_s": (19, 21), "propagate.ra_deg": (340, 380)}
    for seed in range(count):
        noise = np.random.default_rng(seed).normal(size=(3, len(truth.time_s)))
        ra = (truth.ra_deg + 0.5 * noise[1] / np.cos(np.radians(truth.dec_deg))) % 360
        period, dec = truth.spin_period_s + 0.01 * noise[0], truth.dec_deg + 0.5 * noise[2]
        files = [
            write(tmp_path / "p.csv", "time_s,spin_period_s", truth.time_s[::2], period[::2]),
            write(tmp_path / "a.csv", "time_s,ra_deg,dec_deg", truth.time_s, ra, dec),
        ]
        fit = fit_of(files, ranges, until_s=86400.0, search_samples=8, starts=1)
        fit = fit.replace(parameters={EDDY: {"bounds": [0.5, 5], "factor": True}, **fit.parameters})
        fits.append(found := fit_spin(ball(1000.0), settings, fit, ORBIT))
        error = found.curve["spin_period_s"][-1] - truth.spin_period_s[-1]
        offsets.append(error / found.curve_sigma["spin_period_s"][-1])
    assert_honest(fits, [3.0, 20.0, 358.0])
    assert np.nanmedian(found.noise["spin_period_s"]) == pytest.approx(0.01, rel=0.4)
    assert np.nanmedian(found.noise["dec_deg"]) == pytest.approx(0.5, rel=0.3)
    assert found.fitted_until_s == 86400
    band = found.curve_sigma["spin_period_s"]
    assert band[-1] > 2 * band[len(band) // 4]
    print(
        f"the forecast's error over its band: {(rms := np.sqrt(np.mean(np.square(offsets)))):.2f}"
    )
    assert abs(rms - 1) < 3.3 / np.sqrt(2 * count)


@repeats(3, 40)
def test_quaternions(tumble, tmp_path, count):
    fits = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        error = Rotation.from_rotvec(rng.normal(0, 0.5, tumble.rate_deg_s.shape), degrees=True)
        measured = (Rotation.from_quat(tumble.quaternion) * error).as_quat()
        measured *= rng.choice([-1, 1], (len(measured), 1))
        path = write(tmp_path / "q.csv", "time_s,qx,qy,qz,qw", tumble.time_s, measured)
        # A QUICK search misses this minimum for about one seed in six.
        fit = fit_of(path, {RATE: (-10, 10), **ATTITUDE})
        fits.append(from_true_attitude(fit_spin(CUBESAT, IGNORANT, fit, ORBIT)))
    assert_honest(fits, [3.0, -2.0, 6.0, 0.0, 0.0, 0.0])
    assert np.nanmedian(fits[0].noise["attitude_x_deg"]) == pytest.approx(0.5, rel=0.15)


@repeats(2, 40)
def test_an_imperfect_gyro_beside_a_biased_magnetometer(tumble, tmp_path, count):
    bias, scale, turn = [0.3, -0.2, 0.1], [1.02, 0.97, 1.01], [1.0, -0.5, 0.8]
    offset = [2000.0, -3000.0, 1000.0]
    gyro = scale * Rotation.from_rotvec(turn, degrees=True).inv().apply(tumble.rate_deg_s) + bias
    ranges = {RATE: (-10, 10), **ATTITUDE, "fit.gyro.bias_deg_s": (-1, 1)}
    ranges |= {"fit.gyro.scale": (0.8, 1.2), "fit.gyro.misalignment_deg": (-3, 3)}
    ranges |= {"fit.magnetometer.bias_nt": (-1e4, 1e4)}
    fits = []
    for seed in range(count):
        noise = np.random.default_rng(seed).normal(size=(2, *gyro.shape))
        field = (tumble.magnetometer_nt + offset + 100 * noise[1]) / 1000
        files = [
            write(tmp_path / "g.csv", GYRO, tumble.time_s, gyro + 0.005 * noise[0]),
            write(tmp_path / "b.csv", "time_s,bx_ut,by_ut,bz_ut", tumble.time_s[1:], field[1:]),
        ]
        found = fit_spin(CUBESAT, IGNORANT, fit_of(files, ranges, **QUICK), ORBIT)
        fits.append(from_true_attitude(found))
    assert_honest(fits, [3.0, -2.0, 6.0, 0.0, 0.0, 0.0, *bias, *scale, *turn, *offset])


def test_samples_past_the_horizon_are_not_trusted(tmp_path):
    orbit = ORBIT.replace(apogee_km=3000.0)
    span = {"duration_days": 2.0, "output_step_s": 600.0, "torques": ["gravity-gradient"]}
    settings = Propagation(rate_deg_s=[0.05, 0.04, 0.06], **span)
    truth = flown(CUBESAT, settings, orbit)
    noise = np.random.default_rng(0).normal(0, 1e-3, truth.rate_deg_s.shape)
    path = write(tmp_path / "g.csv", GYRO, truth.time_s, truth.rate_deg_s + noise)
    fit = fit_of(path, {f"{RATE}[0]": (0.04, 0.06)}, search_samples=8, starts=1)
    found = fit_spin(CUBESAT, settings.replace(rate_deg_s=[0.0502, 0.04, 0.06]), fit, orbit)
    assert found.fitted_until_s <= found.predictable_until_s < settings.span_s
    assert np.isnan(found.curve_sigma["wx_deg_s"][-1])
    assert any("chaotic" in text for text in found.warnings)
    assert abs(found.estimate[0] - 0.05) < 4 * found.sigma[0]
