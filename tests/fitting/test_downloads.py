"""Telemetry that is split, repeats, saturates or restarts its clock. All of it is simulated."""

import numpy as np
import pytest

from polhode import Body, Fit, InputError, Propagation, Spacecraft, fit_spin, formats
from polhode.fitting import settings
from tests.fitting.support import GYRO, RATE, SPIN, fit_of, write

TOP = Spacecraft(body=Body(mass_kg=40.0, inertia_kg_m2=np.diag([2.0, 2.0, 3.0])))
TIME = np.arange(0.0, 120.0, 2.0)
COUNT = {"column": "time_s", "format": "count"}


def top_rates(rng, spin=20.0, across=3.0, noise=0.05, time=TIME):
    phase = np.radians(spin / 2) * time
    rates = np.c_[across * np.cos(phase), across * np.sin(phase), np.full(len(time), spin)]
    return rates + rng.normal(0, noise, rates.shape)


def measured(telemetry):
    return Fit(telemetry=telemetry, parameters={RATE: {"bounds": [0, 1]}}).measurements(None, 1e6)


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_is_the_same_when_its_files_are_split_repeated_or_shuffled(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rates = top_rates(rng)

    def fitted(*parts):
        paths = [
            write(tmp_path / f"{n}.csv", GYRO, TIME[rows], rates[rows])
            for n, rows in enumerate(parts)
        ]
        fit = fit_of(paths, {RATE: (-5, 25)}, search_samples=4, starts=1)
        return fit_spin(TOP, Propagation(rate_deg_s=[2, 1, 19], duration_s=120), fit)

    rows, cuts = np.arange(len(TIME)), np.sort(rng.choice(np.arange(5, 55), 3, replace=False))
    whole = fitted(rows)
    assert np.all(np.abs(whole.estimate - [3, 0, 20]) < 4 * whole.sigma)
    for parts in (
        np.split(rows, cuts)[::-1],
        np.split(rng.permutation(rows), cuts),
        [rows[: cuts[2]], rows[cuts[0] :], rows],
        [np.repeat(rows, rng.integers(1, 5, len(rows)))],
        [np.r_[rows[: cuts[2]], rows[cuts[0] :]]],
        [rng.permutation(np.r_[rows, rows[::3]]), rows[::-2]],
    ):
        found = fitted(*parts)
        assert found.values_used == rates.size
        np.testing.assert_array_equal(found.estimate, whole.estimate)
        np.testing.assert_array_equal(found.covariance, whole.covariance)


def test_a_second_export_counts_once_and_a_second_gyro_counts_too(tmp_path):
    rng = np.random.default_rng(0)
    first = write(tmp_path / "a.csv", GYRO, TIME, rates := top_rates(rng))
    rounded = write(tmp_path / "b.csv", GYRO.replace("w", "gyro_"), TIME, rates.round(3))
    second = write(tmp_path / "c.csv", GYRO, TIME, top_rates(rng))
    assert len(measured([first, rounded]).time_s) == len(TIME)
    assert np.bincount(measured([first, second]).series).tolist() == [len(TIME)] * 2


@pytest.mark.parametrize("limit", [2.5, 2.9])
def test_clipped_peaks_are_left_out(tmp_path, caplog, limit):
    rates = top_rates(np.random.default_rng(1))
    rates[:, :2] = rates[:, :2].clip(-limit, limit)
    found = measured(write(tmp_path / "a.csv", GYRO, TIME, rates)).values
    assert np.array_equal(np.isnan(found), np.abs(rates) == limit)
    assert "wx_deg_s is saturated" in caplog.text


@pytest.mark.parametrize(("scale", "limit"), [(1.0, 249.99), (131.0, 32767)])
def test_a_channel_that_is_always_saturated_is_refused(tmp_path, scale, limit):
    rates = (scale * top_rates(np.random.default_rng(2), 290.0, 0.0)).round(2).clip(max=limit)
    with pytest.raises(InputError, match=f"wz_deg_s is saturated at {limit} in 60 of 60"):
        formats.read_gyro(write(tmp_path / "a.csv", GYRO, TIME, rates))


def test_a_spin_down_is_read_from_where_it_enters_the_range(tmp_path):
    spin = np.linspace(280, 200, len(TIME)) + np.random.default_rng(3).normal(0, 0.3, len(TIME))
    found = measured(write(tmp_path / "a.csv", SPIN, TIME, spin.round(2).clip(max=250)))
    assert np.array_equal(found.time_s, TIME[spin < 250])


def test_a_stated_range_decides(tmp_path):
    path = write(tmp_path / "a.csv", SPIN, TIME[:4], [251, 249.99, 240, 230])
    assert measured({"file": path, "spin_rate": {"full_scale": 250}}).time_s.tolist() == [4, 6]


@pytest.mark.parametrize(("noise", "step"), [(0, 1e-9), (0, 1e-3), (0.02, 0.125), (0.05, 0.125)])
def test_a_steady_spin_read_exactly_or_coarsely_is_not_saturated(tmp_path, noise, step):
    rates = step * np.rint(top_rates(np.random.default_rng(4), 23.0, noise=noise) / step)
    assert np.isfinite(measured(write(tmp_path / "a.csv", GYRO, TIME, rates)).values).all()


@pytest.mark.parametrize(
    ("clock", "time"),
    [(TIME % 61, None), (TIME % 60, None), (TIME % 61, COUNT), ((TIME + 962) % 1024, COUNT)],
)
def test_a_clock_that_restarts_is_refused(tmp_path, clock, time):
    path = write(tmp_path / "a.csv", GYRO, clock, top_rates(np.random.default_rng(5)))
    with pytest.raises(InputError, match=r"line 3[23]: the time steps back"):
        measured({"file": path, "time": time})


def test_counts_that_restart_with_each_file_are_refused(tmp_path):
    rng = np.random.default_rng(6)
    paths = [write(tmp_path / f"{n}.csv", GYRO, TIME + n, top_rates(rng)) for n in range(2)]
    with pytest.raises(InputError, match="as after a restart"):
        measured([{"file": path, "time": COUNT} for path in paths])


def test_a_counter_that_wraps_is_unwrapped_by_its_modulus(tmp_path):
    path = write(tmp_path / "a.csv", GYRO, TIME % 32, top_rates(np.random.default_rng(7)))
    assert np.array_equal(measured({"file": path, "time": COUNT | {"modulus": 32}}).time_s, TIME)


def test_too_many_samples_are_refused_with_advice(tmp_path, monkeypatch):
    monkeypatch.setattr(settings, "MOST_SAMPLES", 50)
    with pytest.raises(InputError, match=r"has 60 samples.*bin_s"):
        measured(write(tmp_path / "a.csv", GYRO, TIME, top_rates(np.random.default_rng(8))))


@pytest.mark.parametrize(("true", "low"), [(359.8, 0.0), (0.1, 0.0), (-179.9, -180.0)])
def test_an_axis_at_the_seam_is_one_solution(tmp_path, true, low):
    scatter = np.tile([-1.0, 1.0, 1.0, -1.0], 4)
    columns = TIME[:16], (true + scatter) % 360, scatter, np.ones(16)
    path = write(tmp_path / "a.csv", "time_s,ra_deg,dec_deg,sigma_deg", *columns)
    fit = fit_of(path, {"propagate.ra_deg": (low, low + 360)}, search_samples=16, starts=2)
    spin = Propagation(spin_rate_deg_s=30, ra_deg=10, dec_deg=0, duration_s=60)
    found = fit_spin(TOP, spin, fit)
    assert not (found.ambiguous.any() or found.at_bound.any())
    assert found.estimate[0] == pytest.approx(true, abs=0.03)
    assert found.interval[0] == pytest.approx([true - 0.49, true + 0.49], abs=0.04)


def test_exact_readings_have_the_sigma_of_their_stated_noise(tmp_path):
    def sigma(noise):
        path = write(
            tmp_path / "a.csv", GYRO, TIME, top_rates(np.random.default_rng(9), noise=noise)
        )
        fit = fit_of(path, {RATE: (-5, 25)}, search_samples=4, starts=1, sigma_deg_s=0.02)
        return fit_spin(TOP, Propagation(rate_deg_s=[2, 1, 19], duration_s=120), fit).sigma

    assert sigma(0.0) == pytest.approx(sigma(0.018), rel=0.05)


def test_right_ascensions_alone_are_weighed_on_the_sky(tmp_path):
    ra = 100 + np.tile([-1.0, 1.0], 8) / np.cos(np.radians(85))
    path = write(tmp_path / "a.csv", "time_s,ra_deg,sigma_deg", TIME[:16], ra, np.ones(16))
    spin = Propagation(spin_rate_deg_s=30, ra_deg=90, dec_deg=-85, duration_s=60)
    found = fit_spin(TOP, spin, fit_of(path, {"propagate.ra_deg": (60, 140)}, starts=1))
    assert found.explained and found.residual_rms["ra_deg"] == pytest.approx(1, abs=0.01)


def test_the_peaks_of_a_wave_sampled_in_step_are_not_saturated(tmp_path):
    time = np.arange(0.0, 400.0, 2.0)
    rates = top_rates(np.random.default_rng(0), 20.0001, noise=0, time=time).round(6)
    assert np.isfinite(measured(write(tmp_path / "a.csv", GYRO, time, rates)).values).all()


def test_channels_that_are_repeated_one_by_one_count_once(tmp_path):
    (path := tmp_path / "a.csv").write_text(f"{GYRO}\n1,1,,\n1,1,2,3\n1,,2,\n1,,,3\n2,4,5,6\n")
    assert measured(path).values.tolist() == [[1, 2, 3], [4, 5, 6]]
