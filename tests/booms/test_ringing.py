"""Lines found in sums of sinusoids, which stand for gyro data."""

import numpy as np
import pytest

from polhode import InputError
from polhode.core.warn import warnings_to
from polhode.estimation.ringing import find_lines
from polhode.formats import read_gyro

SPIN = 18.6
MEAN = SPIN * np.array([0.6, 0.0, 0.8])
RATIOS = np.array([0.242, 0.302, 0.352, 1.044, 1.047])
AMPLITUDES = np.array(
    [[0.45, 0.4j, 0], [0, 0.002, 0.03j], [0, 0, 9e-4], [0.01, 0.01j, 0], [0.004j, 0.004, 0]]
)
HOUR = np.arange(3600.0)


def gyro(time, rng, ratios=RATIOS, amplitudes=AMPLITUDES, decay_per_s=0.0):
    waves = np.exp(np.outer(time, 1j * ratios * np.radians(SPIN) - decay_per_s))
    return MEAN + (waves @ amplitudes).real + rng.normal(0, 1e-3, (len(time), 3))


def test_weak_and_close_lines_are_found_with_their_amplitudes_and_decay():
    lines = find_lines(HOUR, gyro(HOUR, np.random.default_rng(0), decay_per_s=1e-4))
    np.testing.assert_allclose(lines.frequency_ratio, RATIOS, atol=2e-4)
    np.testing.assert_allclose(lines.amplitude_deg_s, AMPLITUDES, atol=5e-4)
    assert lines.decay_per_s[0] == pytest.approx(1e-4, rel=0.01)
    np.testing.assert_allclose(lines.spin_rate_deg_s * lines.spin_axis, MEAN, atol=1e-4)
    np.testing.assert_allclose(lines.noise_deg_s, 1e-3, rtol=0.05)


def test_the_sigmas_of_a_faint_ringing_match_the_scatter():
    rng, time, scores = np.random.default_rng(1), HOUR[:1200], []
    for _ in range(60):
        lines = find_lines(
            time, gyro(time, rng, RATIOS[:2], np.array([[2, 2j, 0], [0, 0, 1]]) / 1e3)
        )
        spin = (lines.spin_rate_deg_s - SPIN) / lines.spin_rate_sigma_deg_s
        scores.append([*((lines.frequency_ratio - RATIOS[:2]) / lines.frequency_ratio_sigma), spin])
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.25)


def test_gaps_uneven_times_spikes_blanks_and_the_break_itself_do_no_harm():
    rng = np.random.default_rng(2)
    time = np.arange(-900.0, 3600.0) + rng.uniform(-0.3, 0.3, 4500)
    time = time[((time < 1000) | (time > 1500)) & (rng.random(4500) < 0.8)]
    rate, before = gyro(time, rng), MEAN + np.array([0.0, 0.3, 0.0])
    rate[time < 0] = before + rng.normal(0, 1e-3, (np.sum(time < 0), 3))
    rate[rng.choice(len(time), 30), rng.choice(3, 30)] += 10 ** rng.uniform(-2, 3, 30)
    rate[2000] = np.nan
    lines = find_lines(time + 1e9, rate)
    assert 0 <= lines.start_s - 1e9 < 10
    np.testing.assert_allclose(lines.frequency_ratio, RATIOS, atol=2e-4)
    np.testing.assert_allclose(lines.rate_before_deg_s, before, atol=2e-4)


def test_harmonics_and_sums_are_set_apart():
    mixed = np.array([0.060, 0.484, 0.544, 0.726])
    amplitudes = np.vstack([AMPLITUDES, np.outer([1e-3, 5e-3, 1e-3, 4e-4], [1, 0, 1j])])
    rate = gyro(HOUR, np.random.default_rng(3), np.append(RATIOS, mixed), amplitudes)
    lines = find_lines(HOUR, rate)
    np.testing.assert_allclose(lines.frequency_ratio, RATIOS, atol=2e-4)
    np.testing.assert_allclose(lines.overtone_ratio, mixed, atol=3e-4)


@pytest.mark.parametrize("noise", [0.0, 1e-3])
def test_a_steady_spin_has_no_lines(noise):
    lines = find_lines(HOUR, MEAN + np.random.default_rng(4).normal(0, noise, (3600, 3)))
    assert lines.frequency_ratio.size == 0
    assert lines.spin_rate_deg_s == pytest.approx(SPIN, abs=1e-4)


def test_an_error_of_scale_is_within_the_sigmas_once_it_is_declared():
    lines = find_lines(HOUR, 1.01 * gyro(HOUR, np.random.default_rng(5)), scale_sigma=0.01)
    scores = (lines.frequency_ratio - RATIOS) / lines.frequency_ratio_sigma
    np.testing.assert_allclose(scores, -1, atol=0.05)


def test_unusable_telemetry_is_refused():
    rate = gyro(HOUR, np.random.default_rng(6))
    for message, given in {
        "has the shape": (HOUR, rate.T),
        "must be later": (HOUR[::-1], rate),
        "has 0 samples with all three rates": (HOUR, rate * np.nan),
        "with rates in deg/s": (HOUR, np.radians(rate)),
        "samples before its end": (HOUR, np.where(HOUR[:, None] < 3570, MEAN, rate)),
    }.items():
        with pytest.raises(InputError, match=message):
            find_lines(*given)


def test_a_gyro_file_is_sorted_and_put_in_degrees(tmp_path):
    path = tmp_path / "gyro.csv"
    header = "time_s,rate_x_rpm,rate_y_rpm,rate_z_rpm\n"
    path.write_text(header + "1,0,,3\n0,0,1,3\n2,1,0,3\n2,1,0,3\n")
    time, rate = read_gyro(path)
    np.testing.assert_array_equal(time, [0, 1, 2])
    np.testing.assert_array_equal(rate, [[0, 6, 18], [0, np.nan, 18], [6, 0, 18]])
    path.write_text(header + "0,0,0,3\n1,0,0,3\n1,0,0,4\n")
    with pytest.raises(InputError, match="repeats an earlier time"):
        read_gyro(path)


def test_a_line_that_merges_with_a_harmonic_has_a_sigma_to_match():
    ratios = np.array([0.1765, 0.242, 0.3519, 0.353])
    amplitudes = np.array([[0.05, 0.02j, 0], [0.45, 0.4j, 0], [0, 0, 9e-4], [0, 0, 5e-4]])
    for seed in range(5):
        lines = find_lines(HOUR, gyro(HOUR, np.random.default_rng(seed), ratios, amplitudes))
        off = np.abs(lines.frequency_ratio[:, None] - ratios[:3]).min(axis=1)
        assert np.all(off < 3 * lines.frequency_ratio_sigma)


def test_a_manoeuvre_is_warned_of_and_sparse_samples_are_refused():
    rate, heard = gyro(HOUR, np.random.default_rng(7)), []
    with warnings_to(heard.append):
        find_lines(HOUR, rate + np.outer(HOUR > 2500, [0, 0, 0.2]))
    assert "a manoeuvre" in heard[0]
    with pytest.raises(InputError, match=r"false frequencies; give samples at most 7\.7"):
        find_lines(HOUR[::10], rate[::10])
