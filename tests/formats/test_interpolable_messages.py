"""A message is written only if readers get the right motion between its samples."""

import dataclasses
import re

import ccsds_ndm
import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from polhode import AttitudeHistory, InputError
from polhode.formats import AttitudeSegment, EphemerisSegment, read_attitude, write_aem, write_oem
from polhode.time.instants import add_seconds, parse_time, seconds_since
from polhode_scenarios import run
from polhode_scenarios.views.export.attitude import export_aem

EPOCH = "2025-01-01T00:00:00Z"
START = parse_time(EPOCH)
TILT = Rotation.from_rotvec([0.3, -0.5, 0.2])


def spinning(rate_deg_s, seconds, start=TILT):
    return start * Rotation.from_rotvec(np.outer(seconds, rate_deg_s), degrees=True)


def samples(rate_deg_s, seconds, start=TILT):
    return AttitudeSegment(
        name="A",
        frame="GCRS",
        times=add_seconds(START, seconds),
        quaternion=spinning(rate_deg_s, seconds, start).as_quat(),
        rate_rad_s=np.tile(np.radians(rate_deg_s), (len(seconds), 1)),
    )


def apart_deg(a, b):
    return np.degrees((a.inv() * b).magnitude().max())


@pytest.mark.parametrize("start", [TILT, Rotation.identity()])
@pytest.mark.parametrize("rate", [(0, 0, 18.6), (0, 0, -18.6), (30.0, 0, 0), (0.4, 0.2, 18.6)])
def test_six_months_of_steady_spin_are_right_between_the_samples(tmp_path, rate, start):
    path, seconds = tmp_path / "a.aem", 21600.0 * np.arange(733)
    write_aem(path, [samples(rate, seconds, start)])
    between = seconds[:-1] + 7001.3
    truth = spinning(rate, between, start)
    ours = AttitudeHistory.read(path).at(add_seconds(START, between))[0]
    assert apart_deg(Rotation.from_quat(ours), truth) < 1e-4

    # The standard's model: the body spins about Z, while Z circles the momentum.
    (theirs,) = ccsds_ndm.Aem.from_file(str(path)).segments
    rows = np.array([state.values for state in theirs.data.attitude_states])[:-1]
    assert rows.shape[1] == (7 if rate[0] else 4)
    angles = np.c_[rows[:, 0] + 90, 90 - rows[:, 1], rows[:, 2] + 7001.3 * rows[:, 3]]
    found = Rotation.from_euler("ZXZ", angles, degrees=True)
    if rate[0]:
        momentum = Rotation.from_euler("ZY", rows[:, 4:6] * [1, -1], degrees=True).apply([1, 0, 0])
        found = Rotation.from_rotvec(7001.3 * rows[:, 6:] * momentum, degrees=True) * found
    assert apart_deg(found, truth) < 1e-4


def test_bad_samples_and_gaps_end_a_segment(tmp_path):
    seconds = np.r_[0:10, 100:110].astype(float)
    quality = np.where(seconds == 4, "BAD", "CNV")
    segment = dataclasses.replace(samples((0, 0, 18.6), seconds), rate_rad_s=None, quality=quality)
    write_aem(tmp_path / "a.aem", [segment])
    assert [len(part.times) for part in read_attitude(tmp_path / "a.aem")] == [4, 5, 10]


def test_a_coarse_orbit_is_refused(tmp_path):
    seconds = 1500.0 * np.arange(12)
    turn = spinning((0, 0, 0.0618), seconds)
    states = {"position_m": turn.apply([7e6, 0, 0]), "velocity_m_s": turn.apply([0, 7546, 0])}
    orbit = EphemerisSegment(name="A", frame="GCRS", times=add_seconds(START, seconds), **states)
    with pytest.raises(InputError, match="at most 300 s apart"):
        write_oem(tmp_path / "a.oem", [orbit])
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("rate", [[9.0, 4.0, 12.0], [1.0, 0.0, 40.0], [0.5, 20.0, 0.5]])
def test_the_step_that_a_refusal_names_is_enough(tmp_path, rate):
    def propagated(step_s):
        body = {"mass_kg": 9.0, "inertia_kg_m2": np.diag([2.0, 4.0, 5.0])}
        settings = {"epoch": EPOCH, "rate_deg_s": rate, "duration_s": 600, "output_step_s": step_s}
        tables = {"analysis": "propagate", "spacecraft": {"body": body}, "propagate": settings}
        return run(tables, tmp_path / "a.h5", overwrite=True)

    with pytest.raises(InputError, match="output_step_s") as refusal:
        export_aem(propagated(50.0), tmp_path / "a.aem")
    step_s = float(re.search(r"output_step_s=(\S+)", str(refusal.value))[1])
    export_aem(propagated(step_s), tmp_path / "a.aem")
    (written,), fine = read_attitude(tmp_path / "a.aem"), propagated(step_s / 2)
    slerp = Slerp(seconds_since(START, written.times), Rotation.from_quat(written.quaternion))
    assert step_s * np.linalg.norm(rate) > 15  # and not needlessly short
    assert apart_deg(slerp(fine.time_s[:-1]), Rotation.from_quat(fine.quaternion[:-1])) < 1


def test_a_lost_phase_leaves_the_axis_in_a_frame_of_its_own(tmp_path):
    result, path = run("mms-precession", tmp_path / "a.h5"), tmp_path / "a.aem"
    export_aem(result, path)
    last = ccsds_ndm.Aem.from_file(str(path)).segments[-1]
    assert last.metadata.ref_frame_b == "SPIN_AXIS_FRAME"
    alpha, delta, _, rate = last.data.attitude_states[-1].values
    expected = result.ra_deg[-1], result.dec_deg[-1], result.spin_rate_deg_s[-1]
    assert (alpha, delta, rate) == pytest.approx(expected)
    axis = read_attitude(path)[-1]
    late = add_seconds(axis.stop, -10_000.0)
    z = Rotation.from_quat(AttitudeHistory([axis]).at(late)[0]).apply([0, 0, 1])
    momentum = result.momentum_n_m_s[-1]
    assert z @ momentum / np.linalg.norm(momentum) > np.cos(np.radians(0.2))
    with pytest.raises(InputError, match=r"spin phase|outside the span"):
        AttitudeHistory.read(path).at(late)


def test_a_long_history_is_the_same_in_several_segments(tmp_path, monkeypatch):
    result = run("mms-precession", tmp_path / "a.h5")
    export_aem(result, tmp_path / "one.aem")
    monkeypatch.setattr("polhode_scenarios.views.export.attitude.SEGMENT_SAMPLES", 50)
    export_aem(result, tmp_path / "several.aem")
    one, several = read_attitude(tmp_path / "one.aem")[-1], read_attitude(tmp_path / "several.aem")
    several = [part for part in several if part.body_frame == one.body_frame]
    assert len(several) > 3 and max(len(part.times) for part in several) == 50
    joined = np.vstack([one.quaternion[0], *(part.quaternion[1:] for part in several)])
    assert apart_deg(Rotation.from_quat(joined), Rotation.from_quat(one.quaternion)) < 1e-4
    assert (several[0].start, several[-1].stop) == (one.start, one.stop)


def test_six_months_of_free_spin_keep_their_phase(tmp_path):
    body = {"mass_kg": 900.0, "inertia_kg_m2": np.diag([300.0, 320.0, 500.0])}
    settings = {"epoch": EPOCH, "rate_deg_s": [0, 0, 18.6], "duration_days": 183}
    tables = {"analysis": "propagate", "spacecraft": {"body": body}, "propagate": settings}
    export_aem(run(tables, tmp_path / "a.h5"), tmp_path / "a.aem")
    seconds = np.linspace(1.0, 1.58e7, 77)
    found = AttitudeHistory.read(tmp_path / "a.aem").at(add_seconds(START, seconds))[0]
    truth = spinning([0, 0, 18.6], seconds, Rotation.identity())
    assert apart_deg(Rotation.from_quat(found), truth) < 1e-3


def test_a_chaotic_tumble_ends_at_its_horizon(tmp_path):
    inertia = np.diag([0.04, 0.048, 0.012])
    tables = {
        "analysis": "propagate",
        "spacecraft": {
            "body": {"mass_kg": 4.0, "inertia_kg_m2": inertia},
            "magnetics": {"dipole_a_m2": [0.004, 0.002, 0.01]},
        },
        "orbit": {
            "model": "mean",
            "epoch": EPOCH,
            "perigee_km": 550,
            "apogee_km": 550,
            "inclination_deg": 80,
        },
        "propagate": {
            "rate_deg_s": [0.1, 0.3, 0.2],
            "duration_days": 1,
            "output_step_s": 10,
            "torques": ["gravity-gradient", "residual-dipole"],
        },
    }
    result = run(tables, tmp_path / "a.h5")
    export_aem(result, tmp_path / "a.aem")
    (written,) = read_attitude(tmp_path / "a.aem")
    assert 1000 < seconds_since(START, written.stop) <= result.predictable_until_s < 86400
