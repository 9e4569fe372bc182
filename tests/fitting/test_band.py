"""The band of a forecast, on simulated periods and axes whose true torques are known."""

import numpy as np
import pytest

from polhode import Body, Magnetics, Propagation, Spacecraft, fit_spin, propagate
from polhode.fitting.band import SOURCES
from polhode.fitting.sensitivities import _within_cube
from tests.fitting.support import GYRO, RATE, VISCOSITY, craft, fit_of, flown, motion, write
from tests.fitting.test_kinds import EDDY, ORBIT
from tests.fitting.test_magnetometer import FIELD

DAYS, DAY_S, NOISE_S, NOISE_DEG = 40, 86400.0, 0.002, 0.05
PERIOD = "spin_period_s"
SPAN = Propagation(
    spin_period_s=20.0,
    ra_deg=100.0,
    dec_deg=40.0,
    duration_days=DAYS,
    output_step_s=DAY_S / 4,
    torques=["eddy-current"],
)
TIMES = SPAN.output_times()
LATER = TIMES[-1] / 2 < TIMES


def ball(eddy=100.0, **more):
    body = Body(mass_kg=100.0, inertia_kg_m2=np.diag([4.0, 4.0, 4.01]))
    return Spacecraft(body=body, magnetics=Magnetics(eddy_tensor_s_m4=eddy * np.eye(3), **more))


@pytest.fixture(scope="module")
def exact():
    return propagate(ball(), SPAN, ORBIT)


def forecast(tmp_path, truth, seed, noise_s=NOISE_S, **more):
    """A fit to the first half of these histories, which have noise added."""
    rng, files = np.random.default_rng(seed), []
    for names, sigma in ([PERIOD], noise_s), (["ra_deg", "dec_deg"], NOISE_DEG):
        if names[0] in truth:
            columns = [rng.normal(truth[name], sigma) for name in names]
            path = tmp_path / f"{names[0]}.csv"
            files.append(write(path, ",".join(["time_s", *names]), TIMES, *columns))
    fit = fit_of(files, {f"propagate.{PERIOD}": (19, 21)}, until_s=TIMES[-1] / 2)
    parameters = {EDDY: {"bounds": [0.5, 2], "factor": True}, **fit.parameters}
    fit = fit.replace(parameters=parameters, search_samples=1, starts=1, refine_directly=False)
    return fit_spin(ball(), SPAN, fit, ORBIT, workers=1, **more)


def error_over_band(found, truth, name=PERIOD):
    error = (found.curve[name] - truth[name]) / found.curve_sigma[name]
    if name == "ra_deg":
        error *= np.cos(np.radians(truth["dec_deg"]))
    return error[LATER]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def part(found, source, name=PERIOD):
    return found.band_part[name][:, found.band_source.tolist().index(source)]


def test_an_exact_model_has_the_band_that_its_noise_calls_for(tmp_path, exact):
    period, ratios, widths = exact.spin_period_s, [], []
    slopes = np.column_stack([period, period * np.log(period / period[0])])
    covariance = NOISE_S**2 * np.linalg.inv(slopes[~LATER].T @ slopes[~LATER])
    least = np.sqrt(np.sum(slopes @ covariance * slopes, axis=1))
    for seed in range(4):
        found = forecast(tmp_path, {PERIOD: period}, seed)
        ratios.append(error_over_band(found, {PERIOD: period}))
        widths.append(found.curve_sigma[PERIOD][LATER] / least[LATER])
    print(f"\nwidth {np.min(widths):.2f} to {np.max(widths):.2f}, error {rms(ratios):.2f}")
    assert np.min(widths) > 0.7 and np.max(widths) < 2
    assert rms(ratios) < 2


def drifting(exact, seed, yearly=1.0):
    """The period if the torque's scale is a random walk that goes so far in a year."""
    steps = np.random.default_rng(100 + seed).normal(size=len(TIMES) - 1)
    scale = 1 + yearly * np.sqrt(TIMES[1] / (365.25 * DAY_S)) * np.cumsum(steps)
    growth = np.cumsum(scale * np.diff(np.log(exact.spin_period_s)))
    return {PERIOD: exact.spin_period_s[0] * np.exp(np.append(0.0, growth))}


HIDDEN = pytest.mark.xfail(
    reason="this drift can hide in the noise of the arc, and the model then passes for exact",
    raises=AssertionError,
    strict=True,
)


@pytest.mark.parametrize(
    ("count", "yearly", "noise_s"),
    [
        (4, 1.0, NOISE_S / 10),
        pytest.param(16, 1.0, NOISE_S / 10, marks=pytest.mark.slow),
        pytest.param(16, 1.0, NOISE_S, marks=[pytest.mark.slow, HIDDEN]),
        pytest.param(16, 0.1, NOISE_S, marks=[pytest.mark.slow, HIDDEN]),
    ],
)
def test_the_band_covers_a_drifting_torque(tmp_path, exact, count, yearly, noise_s):
    ratios, without = [], []
    for seed in range(count):
        found = forecast(tmp_path, truth := drifting(exact, seed, yearly), seed, noise_s)
        ratios.append(error_over_band(found, truth))
        without.append(ratios[-1] * (found.curve_sigma[PERIOD] / part(found, "noise"))[LATER])
    print(f"\nerror over band {rms(ratios):.2f}, and over the noise's part {rms(without):.1f}")
    assert 0.4 < rms(ratios) < 2 < rms(without)


def test_the_band_covers_an_omitted_torque(tmp_path):
    both = SPAN.replace(torques=["eddy-current", "gravity-gradient"])
    history = propagate(ball(), both, ORBIT)
    truth = {name: getattr(history, name) for name in (PERIOD, "ra_deg", "dec_deg")}
    found = forecast(tmp_path, truth, 0)
    ratios = {name: rms(error_over_band(found, truth, name)) for name in truth}
    print(f"\nerror over band: {ratios}")
    assert max(ratios.values()) < 2.5
    assert found.imperfect_probability > 0.99
    assert part(found, "drift", "dec_deg")[-1] > 10 * part(found, "noise", "dec_deg")[-1]
    # Within the arc, the residuals show how far off the curve is.
    error = (found.curve["dec_deg"] - truth["dec_deg"])[~LATER]
    assert 0.5 < rms(error) / rms(found.curve_sigma["dec_deg"][~LATER]) < 1.5


def test_an_error_of_gain_is_not_taken_for_drift(tmp_path):
    span = motion([5.0, 3.0, 40.0], 900.0, 900).replace(torques=[], quaternion=[0, 0, 0, 1])
    rigid = Spacecraft(body=craft().body)
    truth, rng = (
        flown(rigid, span.replace(record=["magnetometer"]), ORBIT),
        np.random.default_rng(0),
    )
    field = truth.magnetometer_nt * [1.15, 0.95, 1.0]
    files = [
        write(tmp_path / "w.csv", GYRO, truth.time_s, rng.normal(truth.rate_deg_s, 0.1)),
        write(tmp_path / "b.csv", FIELD, truth.time_s, rng.normal(field, 100.0)),
    ]
    ranges = {f"{RATE}[{i}]": (w - 0.1, w + 0.1) for i, w in enumerate(span.rate_deg_s)}
    fit = fit_of(files, ranges, until_s=600.0, search_samples=1, starts=1)
    found = fit_spin(rigid, span, fit, ORBIT, workers=1)
    arc = truth.time_s <= 600.0
    assert found.phase_followed
    assert rms(found.curve_sigma["bx_nt"][arc]) < 2 * found.residual_rms["bx_nt"]
    assert found.forecast_sigma["bx_nt"] < 3 * found.forecast_rms["bx_nt"]
    assert found.forecast_share["bx_nt"] > 0.9


def test_an_unknown_sense_is_a_source_of_its_own_and_spares_the_bias(tmp_path, caplog):
    span, bias = motion([20.0, 10.0, 300.0], 2 * DAY_S, 400), [0.0, 0.0, 5.0]
    truth = flown(craft(4e-7), motion(span.rate_deg_s, DAY_S / 10, 40))
    readings = np.random.default_rng(0).normal(truth.rate_deg_s + bias, 0.1)
    path = write(tmp_path / "w.csv", GYRO, truth.time_s, readings)
    ranges = {VISCOSITY: (1e-7, 1e-6, "log")}
    fit = fit_of(path, ranges, gyro={"bias_deg_s": bias}, search_samples=4, starts=1)
    found = fit_spin(craft(4e-7), span, fit, workers=1)
    assert "crosses the separatrix" in caplog.text
    assert part(found, "sense", "wx_deg_s")[-1] == pytest.approx(abs(found.curve["wx_deg_s"][-1]))
    assert part(found, "noise", "wx_deg_s")[-1] < 1.0
    assert found.curve["wz_deg_s"][-1] == pytest.approx(5.0)
    assert found.curve_sigma["wz_deg_s"][-1] < 0.1


def test_the_parts_make_up_the_band_and_name_what_is_declared(tmp_path, exact):
    truth = {PERIOD: exact.spin_period_s}
    plain = forecast(tmp_path, truth, 0)
    found = forecast(tmp_path, truth, 0, uncertain={"propagate.dec_deg": {"sigma": 0.2}})
    assert np.linalg.norm(found.band_part[PERIOD], axis=1) == pytest.approx(
        found.curve_sigma[PERIOD]
    )
    assert not part(plain, "uncertain").any()
    assert part(found, "uncertain")[-1] > 0 and part(found, "method")[-1] > 0


def test_the_record_is_what_a_fit_to_an_earlier_cut_forecasts(tmp_path, exact):
    found = forecast(tmp_path, drifting(exact, 0), 0)
    fit = found.provenance.tables["fit"].replace(until_s=float(found.record_cut_s[1]))
    earlier = fit_spin(ball(), SPAN, fit, ORBIT, workers=1)
    between = (found.record_cut_s[1] < TIMES) & ~LATER
    error, sigma = found.record_error[PERIOD][1], found.record_sigma[PERIOD][1]
    assert np.isfinite(error).tolist() == between.tolist()
    assert error[between] == pytest.approx(earlier.residual[PERIOD][between], abs=NOISE_S / 4)
    assert sigma[between] == pytest.approx(earlier.fitted_sigma[PERIOD][between], rel=0.3)


def test_a_secant_keeps_its_direction_at_a_bound_and_its_length_in_a_corner():
    steps = np.array([[0.02, 0.04, 0.0, 0.0], [0.02, -0.04, 0.0, 0.0], [0.02, 0.0, -0.02, 0.04]])
    point = np.array([0.0, 0.99, 0.0, 0.5])
    taken, points = _within_cube(point, steps)
    np.testing.assert_allclose(taken, steps * [[0.25], [1.0], [1.0]])
    np.testing.assert_allclose(points[[0, 2]] - point, taken[:2])
    np.testing.assert_allclose(points[[1, 3]], [point, point])
    np.testing.assert_allclose(points[4:, 3], [0.54, 0.46])


def test_precession_does_not_change_the_drift_in_the_band_of_a_period(tmp_path):
    """The axes of neighbouring runs precess apart, and the rate ripples round the orbit."""
    moments = np.diag([1.0, 4.0, 4.1])
    stage = ball(20.0).replace(body=Body(mass_kg=100.0, inertia_kg_m2=moments))
    drifts = []
    for torques in ["eddy-current"], ["eddy-current", "gravity-gradient"]:
        span = SPAN.replace(spin_period_s=100.0, duration_days=600, output_step_s=5 * DAY_S)
        span = span.replace(torques=torques)
        truth = propagate(stage, span, ORBIT)
        times = truth.time_s[:25:6]
        periods = truth.spin_period_s[:25:6] + 0.3 * np.array([1, -1, 1, -1, 1])
        file = write(tmp_path / "periods.csv", f"time_s,{PERIOD}", times, periods)
        fit = fit_of([file], {f"propagate.{PERIOD}": (95, 105)})
        parameters = {EDDY: {"bounds": [0.5, 2], "factor": True}, **fit.parameters}
        fit = fit.replace(parameters=parameters, search_samples=1, starts=1, refine_directly=False)
        found = fit_spin(stage, span, fit, ORBIT, workers=1)
        drift = found.band_part[PERIOD][:, SOURCES.index("drift")]
        drifts.append((drift / found.curve[PERIOD])[60:])
    assert drifts[1] == pytest.approx(drifts[0], rel=0.4)
