"""Fits that fail, on simulated telemetry."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polhode import Body, Fit, InputError, MeanOrbit, Propagation, Spacecraft, Status, fit_spin
from polhode.estimation import least_squares
from polhode_scenarios import run
from tests.fitting.support import GYRO, RATE, SPIN, fit_of, flown, motion, write

BODY = {"mass_kg": 40.0, "inertia_kg_m2": np.diag([2.0, 3.0, 4.0]).tolist()}
CRAFT, TRUTH = Spacecraft(body=Body(**BODY)), [3.0, 1.0, 20.0]


def gyro_file(tmp_path, rate=TRUTH, samples=200, noise=0.02, seed=0):
    flight = flown(CRAFT, motion(rate, 200.0, samples))
    readings = np.random.default_rng(seed).normal(flight.rate_deg_s, noise)
    return write(tmp_path / "gyro.csv", GYRO, flight.time_s, readings)


def assert_withheld(found, status):
    assert found.status == status
    for output in found.estimate, found.sigma, found.interval, *found.curve.values():
        assert np.isnan(output).all()
    later = found.time_s > found.fitted_until_s
    for values in found.fitted.values():
        assert np.isnan(values[later]).all() and np.isfinite(values[~later]).all()


@pytest.mark.parametrize("sigma", [0.1, None])
def test_an_aliased_spin_is_no_fit(tmp_path, sigma):
    flight = flown(CRAFT, motion(TRUTH, 2400.0, 40))
    error = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.1, (41, 3)), degrees=True)
    attitude = (Rotation.from_quat(flight.quaternion) * error).as_quat()
    path = write(tmp_path / "q.csv", "time_s,qx,qy,qz,qw", flight.time_s, attitude)
    fit = fit_of([{"file": path, "quaternion": {"sigma": sigma}}], {RATE: (-16.0, 16.0)})
    assert_withheld(fit_spin(CRAFT, motion([0, 0, 15], 2400.0, 40), fit), Status.NO_FIT)


def test_an_aliased_spin_that_follows_most_of_a_magnetometer_is_no_fit(tmp_path):
    low = {"perigee_km": 600, "apogee_km": 600, "inclination_deg": 51.6}
    orbit = MeanOrbit(**low, epoch="2025-01-01T00:00:00Z")
    settings = motion(TRUTH, 2400.0, 40).replace(torques=[])
    flight = flown(CRAFT, settings.replace(record=["magnetometer"]), orbit)
    field = np.random.default_rng(0).normal(flight.magnetometer_nt, 100)
    path = write(tmp_path / "b.csv", "time_s,bx_nt,by_nt,bz_nt", flight.time_s, field)
    ranges = {f"{RATE}[0]": (-2.0, 0.0), f"{RATE}[1]": (-2.0, 0.0), f"{RATE}[2]": (-28.0, -27.7)}
    found = fit_spin(CRAFT, settings, fit_of(path, ranges), orbit)
    assert max(found.residual_rms.values()) < 3000
    assert_withheld(found, Status.NO_FIT)


@pytest.mark.parametrize("sigma", [0.02, None])
@pytest.mark.parametrize("bounds", [(5.0, 18.0), (-30.0, -10.0)])
def test_bounds_that_exclude_the_truth_give_no_forecast(tmp_path, sigma, bounds):
    fit = fit_of(gyro_file(tmp_path), {f"{RATE}[2]": bounds}, sigma_deg_s=sigma, until_s=150.0)
    assert_withheld(fit_spin(CRAFT, motion(TRUTH, 400.0, 40), fit), Status.NO_FIT)


def test_a_fit_that_is_cut_short_has_not_converged(tmp_path, monkeypatch):
    monkeypatch.setattr(least_squares, "_MOST_ITERATIONS", 0)
    fit = fit_of(gyro_file(tmp_path), {f"{RATE}[2]": (10.0, 30.0)})
    assert_withheld(fit_spin(CRAFT, motion(TRUTH, 200.0, 40), fit), Status.NOT_CONVERGED)


@pytest.mark.parametrize("sigma", [0.25, None])
@pytest.mark.parametrize("samples", [4, 12, 200])
def test_a_steady_spin_in_much_noise_is_a_fit(tmp_path, samples, sigma):
    for seed in range(5):
        path = gyro_file(tmp_path, [0, 0, 1.0], samples, noise=0.3, seed=seed)
        fit = fit_of(path, {f"{RATE}[2]": (0.1, 3.0)}, sigma_deg_s=sigma, search_samples=4)
        assert fit_spin(CRAFT, motion([0, 0, 2.0], 200.0, 4), fit).status == Status.OK


def test_a_sweep_counts_the_fits_that_failed(tmp_path):
    scenario = {
        "analysis": "fit",
        "spacecraft": {"body": BODY},
        "propagate": {"rate_deg_s": TRUTH, "duration_s": 200},
        "fit": {
            "telemetry": str(gyro_file(tmp_path)),
            "parameters": {f"{RATE}[2]": {"bounds": [10, 30]}},
        },
        "sweep": {"grid": {"spacecraft.body.inertia_kg_m2[2][2]": [4.0, 4.9]}},
    }
    result = run(scenario, tmp_path / "fit.h5", workers=1)
    assert result["status"].tolist() == [Status.OK, Status.NO_FIT]
    assert "1 good, 1 failed" in result.summary() and "miss the data grossly" in result.summary()


def test_the_interval_reaches_a_solution_that_fits_as_well(tmp_path):
    rates = np.random.default_rng(0).normal(20, 0.1, 50)
    path = write(tmp_path / "spin.csv", SPIN, np.arange(50.0), rates)
    settings = Propagation(rate_deg_s=[0, 0, 15], duration_s=50)
    found = fit_spin(CRAFT, settings, fit_of(path, {f"{RATE}[2]": (-30.0, 30.0)}))
    assert found.interval[0, 0] < -19.9 and found.interval[0, 1] > 19.9


def test_too_few_values_to_tell_the_noise_are_refused(tmp_path):
    path = write(tmp_path / "spin.csv", SPIN, [10.0, 20.0], [20.0, 20.001])
    with pytest.raises(InputError, match="give their sigma"):
        fit_spin(CRAFT, motion(TRUTH, 20.0, 2), fit_of(path, {f"{RATE}[2]": (10.0, 30.0)}))


def test_a_fit_that_follows_none_of_the_variation_is_no_fit(tmp_path):
    times, settings = np.arange(1.0, 201), Propagation(rate_deg_s=[0, 0, 15], duration_s=200)
    noise = np.random.default_rng(0).normal(20, 1e-3, 200)
    paths = [
        write(tmp_path / f"{ripple}.csv", SPIN, times, noise + ripple * np.sin(2 * times))
        for ripple in (0.0, 0.02)
    ]
    ranges = {f"{RATE}[2]": (10.0, 30.0)}
    steady, rippled = (fit_spin(CRAFT, settings, fit_of(p, ranges, averaged=True)) for p in paths)
    assert (steady.status, steady.explains_nothing) == (Status.OK, 0)
    assert (rippled.status, rippled.explains_nothing) == (Status.NO_FIT, 1)


@pytest.mark.parametrize("sigma", [0.02, None])
@pytest.mark.parametrize("width", [1, 100])
@pytest.mark.parametrize(
    ("key", "truth", "kind"),
    [
        (f"{RATE}[2]", 20.0, {}),
        (RATE, 1.0, {"factor": True}),
        ("spacecraft.body.inertia_kg_m2[1][1]", 3.0, {"scale": "log"}),
    ],
)
def test_a_truth_beyond_a_bound_is_in_the_interval_or_the_fit_fails(
    tmp_path, key, truth, kind, width, sigma
):
    path = gyro_file(tmp_path, samples=100)

    def fitted(*bounds):
        parameters = {key: {"bounds": sorted(bounds), **kind}}
        fit = Fit(telemetry=path, parameters=parameters, sigma_deg_s=sigma, search_samples=8)
        return fit_spin(CRAFT, motion(TRUTH, 200.0, 4), fit, workers=1)

    # What the noise alone leaves of the key, from the readings' change as it grows by a millionth.
    grown, span = 1 + 1e-6, motion(TRUTH, 200.0, 100)
    body = Body(mass_kg=40.0, inertia_kg_m2=np.diag([2.0, 3.0 * grown, 4.0]))
    moved = {
        f"{RATE}[2]": (CRAFT, span.replace(rate_deg_s=[3.0, 1.0, 20.0 * grown])),
        RATE: (CRAFT, span.replace(rate_deg_s=grown * np.array(TRUTH))),
    }.get(key, (Spacecraft(body=body), span))
    change = np.linalg.norm(flown(*moved).rate_deg_s - flown(CRAFT, span).rate_deg_s)
    spread, free = 0.02 * 1e-6 * truth / change, fitted(0.99 * truth, 1.01 * truth)
    for sigmas in 1.0, -2.5, 3.5, -10.0, 300.0:
        near = free.estimate[0] + sigmas * spread
        found = fitted(near, near + np.sign(sigmas) * width * spread)
        if abs(sigmas) > 5:
            assert found.status == Status.NO_FIT
        else:
            assert found.status == Status.OK and found.at_bound[0] == -np.sign(sigmas)
            assert found.interval[0, 0] < truth < found.interval[0, 1]


def test_each_fit_of_a_sweep_is_judged_against_the_bound(tmp_path):
    rates = np.random.default_rng(0).normal(20, 0.1, 100)
    path = write(tmp_path / "spin.csv", SPIN, np.arange(100.0), rates - rates.mean() + 20)
    ball = Spacecraft(body=Body(mass_kg=1.0, inertia_kg_m2=np.eye(3)))
    settings = Propagation(rate_deg_s=[[0, 0, z] for z in (10.2, 9.985, 9.9)], duration_s=100)
    fit = Fit(telemetry=path, parameters={RATE: {"bounds": [1.0, 2.0], "factor": True}})
    found = fit_spin(ball, settings, fit)
    assert found.status.tolist() == [Status.OK, Status.OK, Status.NO_FIT]
    assert found.at_bound[:, 0].tolist() == [0, 1, 1]
    assert found.interval[1, 0, 0] < 20 / 9.985 < found.interval[1, 0, 1]


def test_an_interval_ends_where_its_key_does(tmp_path):
    ball = Body(mass_kg=1.0, inertia_kg_m2=np.eye(3))
    path = write(tmp_path / "dec.csv", "time_s,dec_deg", np.arange(4.0), [89.9, 89.8, 89.9, 89.7])
    telemetry = [{"file": path, "dec": {"sigma": 1.0}}]
    settings = Propagation(spin_rate_deg_s=5.0, ra_deg=0.0, dec_deg=80.0, duration_s=4.0)
    fit = fit_of(telemetry, {"propagate.dec_deg": (70.0, 89.5)})
    assert fit_spin(Spacecraft(body=ball), settings, fit).interval[0, 1] == 90.0
