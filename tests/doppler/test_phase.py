"""The centre of mass from carrier phase: simulated independently for MMS, and flown on GRACE-B."""

import numpy as np
import pytest
from scipy.stats import chi2

import polhode
from tests.doppler.carrier_truth import CM, RADIAL, Receiver, write_orbits

SPAN_S = 400
LAYOUTS = {
    "radial": ({name: (1.6 * way + [0, 0, 1.2], way) for name, way in RADIAL.items()}, 1),
    "tilted": ({"a1": (np.array([1.0, 0.5, 1.2]), np.array([0.0, 0.6, 0.8]))}, 4),
    "sparse": ({"a1": (np.array([1.0, 0.5, 1.2]), np.array([0.0, 0.28, 0.96]))}, 12),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_orbits(path := tmp_path_factory.mktemp("carrier"), 3 * SPAN_S)
    return path


def estimate(folder, antennas, paths, **keys):
    craft = polhode.Spacecraft(antennas_m={name: own[0] for name, own in antennas.items()})
    usual = {"signal": "phase", "prior_cm_m": [0, 0, 0.6], "observations": paths}
    usual |= {"gps": folder / "gps.sp3", "attitude": folder / "attitude.aem"}
    usual["phase_centre_sigma_m"] = 0.0  # as they are simulated
    usual["ignore_gps_antennas"] = True
    usual["boresights"] = {name: own[1] for name, own in antennas.items()}
    orbit = polhode.EphemerisOrbit(file=folder / "orbit.oem")
    return polhode.estimate_cm(craft, polhode.Doppler(**usual | keys), orbit=orbit)


def normalised_error(found):
    error = (found.cm_m - CM)[:2]
    return error @ np.linalg.solve(found.covariance_m2[:2, :2], error)


@pytest.mark.parametrize("count", [6, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_simulated_phase_gives_the_truth_within_its_sigmas(folder, layout, count):
    antennas, step_s = LAYOUTS[layout]
    receiver, total = Receiver(antennas, SPAN_S * min(step_s, 3), step_s), 0.0
    slips_left = 0
    for seed in range(count):
        paths, slips = receiver.write(folder, seed)
        stated = {"noise": 0.003 * 2.978 * np.sqrt(2) / step_s / 299_792_458.0} if seed % 2 else {}
        found = estimate(folder, antennas, paths, **stated)
        total += normalised_error(found)
        slips_left += slips - found.rejected["slip"] / 0.9
        assert found.believable.all()
    assert slips_left <= 1
    print(
        f"\n{layout}: mean normalised error {total / count:.2f}, sigma {found.cm_sigma_m[0]:.2g} m"
    )
    low, high = chi2.interval(0.999, 2 * count)
    assert low < total < high


def test_noiseless_phase_is_met_to_its_rounding_only_with_the_wind_up(folder):
    antennas, _ = LAYOUTS["radial"]
    receiver = Receiver(antennas, SPAN_S, 1)
    found = estimate(folder, antennas, receiver.write(folder, 0, 0.0, 0.0)[0])
    assert found.residual_rms_m_s < 4e-4 and np.abs(found.cm_m - CM)[:2].max() < 2e-5
    wrong = estimate(folder, antennas, receiver.write(folder, 0, 0.0, 0.0, wind_up=False)[0])
    assert wrong.residual_rms_m_s > 4 * found.residual_rms_m_s


def test_an_offset_of_the_tags_is_told_considered_or_solved_for(folder):
    antennas, _ = LAYOUTS["tilted"]
    paths, _ = Receiver(antennas, 3 * SPAN_S, 4, late_s=0.02).write(folder, 1)
    silent = estimate(folder, antennas, paths, time_offset_sigma_s=0)
    assert not silent.believable.all() and any("time tags" in text for text in silent.warnings)
    moved = 0.02 * silent.cm_per_time_offset_m_s

    known = estimate(folder, antennas, paths, time_offset_s=0.02, time_offset_sigma_s=0)
    assert normalised_error(known) < 14 and known.believable.all()
    unchecked = silent.history_cm_m[np.isfinite(silent.history_count)][-1]
    assert unchecked - known.cm_m == pytest.approx(moved, abs=0.2 * np.abs(moved).max())
    considered = estimate(folder, antennas, paths, time_offset_sigma_s=0.02)
    assert normalised_error(considered) < 14
    for screen in {}, {"noise": 1.1e-11, "sigma_edit": 4}:
        solved = estimate(folder, antennas, paths, **screen)
        assert abs(solved.time_offset_s - 0.02) < 4 * solved.time_offset_sigma_s < 1e-3
        assert normalised_error(solved) < 14 and solved.believable.all()


@pytest.mark.parametrize(("tag", "lag"), [("end", 0), ("middle", 2)])
def test_a_doppler_that_the_receiver_averages(folder, tag, lag):
    antennas, _ = LAYOUTS["tilted"]
    metres, turns, heard = Receiver(antennas, SPAN_S, 1).signals["a1"].swapaxes(0, 1)
    metres = metres + turns * 299_792_458.0 / 1575.42e6
    shift = -(metres[:, 4:] - metres[:, :-4]) / 4 / 299_792_458.0
    rows = [
        f"2015-08-13T04:{(t + 4 - lag) // 60:02}:{(t + 4 - lag) % 60:02},"
        f"{2 * n + 1},{shift[n, t]!s}"
        for t, n in np.argwhere((heard[:, 4:] * heard[:, :-4]).T)
    ]
    (path := folder / "averaged.csv").write_text("\n".join(["gps_time,sv,doppler", *rows]))
    keys = {"signal": None, "noise": 1e-12, "measurement_model": "precise"}
    keys["receiver_clock"] = "per-epoch"
    found = estimate(folder, antennas, path, averaging_s=4, averaging_tag=tag, **keys)
    assert np.abs(found.cm_m - CM)[:2].max() < 1e-5
    instant = estimate(folder, antennas, path, **keys)
    assert instant.status == polhode.Status.NO_FIT


def test_one_frequency_and_an_unknown_boresight_are_refused(folder):
    antennas, _ = LAYOUTS["tilted"]
    (path,), _ = Receiver(antennas, SPAN_S, 4).write(folder, 0)
    lines = path.read_text().splitlines()
    path.write_text("\n".join(line[:19] if line[1].isdigit() else line for line in lines))
    with pytest.raises(polhode.InputError, match="ignore_ionosphere"):
        estimate(folder, antennas, path)
    assert estimate(folder, antennas, path, ignore_ionosphere=True).measurements_used
    with pytest.raises(polhode.InputError, match=r"boresights\.a1.*is required"):
        estimate(folder, antennas, path, boresights={}, ignore_ionosphere=True)


@pytest.fixture(scope="module")
def grace(data):
    day = data / "gnss/graceb_2010-07-27"
    usual = {"observations": day / "GRCB2080.10D", "gps": sorted(day.glob("*.EPH"))}
    usual |= {"signal": "phase", "pointing": "nadir", "prior_sigma_m": 1.0}
    craft = polhode.Spacecraft(antennas_m={"gps": [0, 0, 0]})
    orbit = polhode.EphemerisOrbit(file=day / "grace-b.sp3")
    return lambda **keys: polhode.estimate_cm(craft, polhode.Doppler(**usual | keys), orbit=orbit)


def test_grace_b_in_flight(grace):
    found = grace(time_offset_sigma_s=0)
    print(f"\nGRACE-B: {found.cm_m} +- {found.cm_sigma_m} m, {found.residual_rms_m_s:.3g} m/s")
    assert found.residual_rms_m_s < 1e-3
    assert (np.abs(found.cm_m - [0, 0, 0.45]) < [0.05, 0.1, 0.03]).all()
    assert abs(found.cm_per_time_offset_m_s[0]) == pytest.approx(8400, rel=0.05)


def test_the_gps_antennas_are_applied_or_else_in_the_sigma(grace, data):
    files = [*sorted(data.glob("gnss/graceb*/*.EPH")), data / "gnss/antex/igs05-gps.atx"]
    without, applied = grace(phase_centre_sigma_m=0), grace(gps=files, phase_centre_sigma_m=0)
    for found in without, applied:
        print(f"\n{found.cm_m} +- {found.cm_sigma_m} m, {found.residual_rms_m_s:.3g} m/s")
    assert applied.cm_m[2] == pytest.approx(0.424, abs=0.005)
    assert applied.cm_sigma_m[2] < 0.01 and not applied.gps_antenna_sigma_m.any()
    moved = np.abs(without.cm_m - applied.cm_m) / without.gps_antenna_sigma_m
    assert moved.max() < 3 and 0.7 < moved[2] < 1.3


def test_the_halves_of_the_day_agree(grace):
    ends = "2010-07-26T23:00:00Z", "2010-07-27T12:00:00Z", "2010-07-28T01:00:00Z"
    found = grace(arcs=[{"start": ends[n], "stop": ends[n + 1]} for n in range(2)])
    apart = np.diff(found.arc_cm_m, axis=0)[0] / np.hypot(*found.arc_sigma_m)
    print(f"\nhalves: {found.arc_cm_m} +- {found.arc_sigma_m} m, {apart} sigma apart")
    assert np.abs(apart).max() < 3


@pytest.mark.slow
def test_a_millisecond_in_the_tags_of_grace_b_is_found(grace):
    assert not grace(time_offset_s=1e-3, time_offset_sigma_s=0).believable[0]
    found = grace(time_offset_s=1e-3)
    assert abs(found.time_offset_s) < 3 * found.time_offset_sigma_s < 1e-4
