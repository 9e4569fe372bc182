import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polhode.core.errors import InputError
from polhode.environment.attitude_history import AttitudeHistory
from polhode.formats import AttitudeSegment, read_attitude
from polhode.time.instants import add_seconds, parse_time

START = parse_time("2016-12-31T23:59:00")  # a leap second follows
TILT = Rotation.from_rotvec([0.3, -0.5, 0.2])


def top(seconds, nutation_deg=1.0, spin_up=0.0):
    """A symmetric top with the inertia ratio and the 18.6 deg/s of MMS, in closed form."""
    nutation, circling, spin = np.radians([nutation_deg, 31.3, -12.7])
    angle = spin * seconds + spin_up * seconds**2 / 2
    rotation = TILT * Rotation.from_euler(
        "ZXZ", np.c_[circling * seconds, 0 * seconds + nutation, angle]
    )
    across = circling * np.sin(nutation)
    along = circling * np.cos(nutation) + spin + spin_up * seconds
    return rotation, np.c_[across * np.sin(angle), across * np.cos(angle), along]


def sampled(seconds, *, rates=True, **motion):
    rotation, rate = top(np.asarray(seconds, float), **motion)
    signs = np.random.default_rng(1).choice([-1, 1], (len(seconds), 1))
    return AttitudeSegment(
        name="TOP",
        frame="GCRF",
        times=add_seconds(START, seconds),
        quaternion=signs * rotation.as_quat(),
        rate_rad_s=rate if rates else None,
    )


def errors_deg(step_s, *, rates=True, **motion):
    history = AttitudeHistory([sampled(np.arange(0, 601, step_s), rates=rates, **motion)])
    seconds = np.linspace(0, 600, 1777).round(6)
    (quaternion, rate), (rotation, true_rate) = (
        history.at(add_seconds(START, seconds)),
        top(seconds, **motion),
    )
    angle = (Rotation.from_quat(quaternion).inv() * rotation).magnitude()
    return np.degrees([angle.max(), np.abs(rate - true_rate).max()])


def test_the_error_falls_as_the_fourth_power_of_the_step():
    coarse, fine = errors_deg(2), errors_deg(1)
    assert coarse[0] / fine[0] == pytest.approx(16, rel=0.1)
    assert (fine < [1e-4, 1e-3]).all()


def test_rates_count_the_turns_between_sparse_samples():
    assert errors_deg(10)[0] < 0.5  # 186 deg a step, where the shorter arc runs backward
    assert errors_deg(60, nutation_deg=0.1)[0] < 0.4  # three turns: a few times the nutation
    assert (errors_deg(60, nutation_deg=0, spin_up=1e-3) < 1e-9).all()


def test_samples_too_sparse_for_the_nutation_are_refused():
    with pytest.raises(InputError, match="too far apart to follow the nutation"):
        errors_deg(60)


def test_without_rates_dense_samples_serve_and_sparse_ones_are_refused():
    assert (errors_deg(1, rates=False) < [0.03, 0.2]).all()
    with pytest.raises(InputError, match="no rates to count the turns"):
        errors_deg(10, rates=False)


def test_every_other_flight_sample_is_recovered_from_its_neighbours(data):
    (segment,) = read_attitude(data / "ccsds/aem/AEMExample06a.txt")
    half = {name: getattr(segment, name)[::2] for name in ("times", "quaternion", "rate_rad_s")}
    thinned = AttitudeHistory([dataclasses.replace(segment, **half)])
    found, given = (
        Rotation.from_quat(history.at(segment.times[1:-1:2])[0])
        for history in (thinned, AttitudeHistory([segment]))
    )
    assert np.degrees((found.inv() * given).magnitude()).max() < 1e-4


def test_it_prints_its_span():
    assert repr(AttitudeHistory([sampled([0, 1])])).endswith(" UTC>")


def test_nothing_is_extrapolated_or_bridged_unasked():
    segments = [sampled([0, 1, 2, 3, 20, 21], nutation_deg=0.1), sampled([22, 23])]
    history, seconds = AttitudeHistory(segments), [-1e-9, 0, 3, 10, 20, 21.5, 23, 23.1]
    assert history.covers(add_seconds(START, seconds)).tolist() == [0, 1, 1, 0, 1, 0, 1, 0]
    with pytest.raises(InputError, match="23:59:10 UTC lies in a gap"):
        history.at(add_seconds(START, [1, 10]))
    with pytest.raises(InputError, match="not extrapolated"):
        history.at(add_seconds(START, 24))
    assert AttitudeHistory(segments, max_gap_s=20).covers(add_seconds(START, 10))


def test_flagged_samples_and_wrong_rates_are_refused():
    good = sampled([0, 5, 10, 15])
    flagged = AttitudeHistory(
        [dataclasses.replace(good, quality=np.array(["EKF", "EKF", "BAD", "EKF"]))]
    )
    assert flagged.covers(add_seconds(START, [2, 7, 10, 12])).tolist() == [1, 0, 0, 0]
    with pytest.raises(InputError, match="disagree with the file's own rates"):
        AttitudeHistory([dataclasses.replace(good, rate_rad_s=-good.rate_rad_s)]).at(
            add_seconds(START, 2)
        )


def test_a_single_sample_serves_its_own_instant():
    history = AttitudeHistory([sampled([0])])
    assert history.at(START)[1] == pytest.approx(top(np.zeros(1))[1][0])
    assert history.covers("2016-12-31T23:59:00")  # a text is in UTC
    assert not AttitudeHistory([sampled([0], rates=False)]).covers(START)


def test_a_body_fixed_to_the_earth_turns_with_it():
    times = add_seconds(START, [0, 21541.025])  # a quarter of a sidereal day
    fixed = AttitudeSegment(
        name="MAST", frame="ITRF2014", times=times, quaternion=np.eye(4)[[3, 3]]
    )
    quaternion, rate = AttitudeHistory([fixed]).at(times)
    first, second = Rotation.from_quat(quaternion)
    assert (first.inv() * second).as_rotvec(degrees=True) == pytest.approx([0, 0, 90], abs=1e-3)
    assert rate[0] == pytest.approx([0, 0, 7.292115e-5], abs=1e-9)


def test_other_frames_and_mixed_objects_are_refused():
    segment = sampled([0, 1])
    with pytest.raises(InputError, match="'LVLH' cannot be related to GCRS"):
        AttitudeHistory([dataclasses.replace(segment, frame="LVLH")])
    with pytest.raises(InputError, match="one body"):
        AttitudeHistory([segment, dataclasses.replace(segment, name="OTHER")])
