import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from polhode import AttitudeHistory
from polhode.formats import inspect, read_attitude
from polhode.time import add_seconds

EULER = {"ATTITUDE_TYPE": "EULER_ANGLE/RATE", "EULER_ROT_SEQ": "312", "RATE_FRAME": "REF_FRAME_B"}
ANGVEL = {"ATTITUDE_TYPE": "QUATERNION/ANGVEL", "ANGVEL_FRAME": "SC_BODY_1"}
FRAMES = {"REF_FRAME_A": "ICRF", "REF_FRAME_B": "SC_BODY_1", "TIME_SYSTEM": "TAI"}


def dates(seconds):
    return np.datetime64("2020-01-01", "ms") + np.rint(1e3 * seconds).astype("m8[ms]")


def kvn(version, keywords, seconds, values):
    metadata = "".join(f"{key} = {value}\n" for key, value in (FRAMES | keywords).items())
    rows = "".join(
        f"{date} {' '.join(f'{x:.9f}' for x in row)}\n"
        for date, row in zip(dates(seconds), values, strict=True)
    )
    head = f"CCSDS_AEM_VERS = {version}.0\nMETA_START\n{metadata}META_STOP\n"
    return f"{head}DATA_START\n{rows}DATA_STOP\n"


def about_z(degrees):
    return Rotation.from_rotvec(np.outer(degrees, [0, 0, 1]), degrees=True).as_quat()


@pytest.mark.parametrize("sequence", ["312", "321", "313"])
@pytest.mark.parametrize(
    ("spin", "step", "count"),
    [(18.6, 1, 100), (18.6, 0.5, 2), (18.6, 1, 1), (0.06, 0.05, 1000), (0.0042, 0.5, 1000)],
)
def test_version_1_rates_follow_the_sequence(saved, caplog, sequence, spin, step, count):
    seconds = step * np.arange(count)
    values = np.outer(spin * seconds % 360, np.eye(6)[0]) + spin * np.eye(6)[3]
    (segment,) = read_attitude(saved(kvn(1, EULER | {"EULER_ROT_SEQ": sequence}, seconds, values)))
    assert_allclose(np.degrees(segment.rate_rad_s), [[0, 0, spin]] * count, atol=1e-9)
    assert not caplog.text


def test_version_1_rates_follow_the_sequence_over_many_turns_a_step(saved):
    seconds = 60.0 * np.arange(100)
    cos, sin = np.cos(seconds / 2), np.sin(seconds / 2)
    values = np.c_[18.6 * seconds % 360, cos, sin, np.full(100, 18.6), -sin / 2, cos / 2]
    (segment,) = read_attitude(saved(kvn(1, EULER, seconds, values)))
    assert_allclose(np.degrees(segment.rate_rad_s[:, 2]), 18.6, atol=0.02)


@pytest.mark.parametrize("axes", ["ZXY", "XYZ"])
def test_a_single_xml_record_names_the_axes_of_its_rates(saved, axes):
    metadata = "".join(f"<{key}>{value}</{key}>" for key, value in (FRAMES | EULER).items())
    angles = "".join(f"<rotation{n}>0</rotation{n}>" for n in (1, 2, 3))
    rates = "".join(
        f'<rotation{n} rate="{axis}_RATE">{18.6 * (axis == "Z")}</rotation{n}>'
        for n, axis in enumerate(axes, 1)
    )
    text = (
        f'<aem version="1.0"><segment><metadata>{metadata}</metadata><attitudeState>'
        f"<EPOCH>2020-01-01T00:00:00</EPOCH><rotationAngles>{angles}</rotationAngles>"
        f"<rotationRates>{rates}</rotationRates></attitudeState></segment></aem>"
    )
    (segment,) = read_attitude(saved(text))
    assert_allclose(np.degrees(segment.rate_rad_s), [[0, 0, 18.6]], atol=1e-12)


@pytest.mark.parametrize(
    ("spin", "stated", "count"),
    [
        (18, [0, 0, 22], 4),
        (18, [0, 0, 22], 2),
        (18, [0, 0, -18], 20),
        (18, [18, 0, 0], 20),
        (18, [0, 0, np.radians(18)], 20),
        (18, [0, 0, 0], 20),
        (0.06, [0, 0, 0.08], 600),
    ],
)
def test_rates_that_disagree_with_the_attitudes_are_told(saved, caplog, spin, stated, count):
    seconds = np.arange(float(count))
    values = np.c_[about_z(spin * seconds), np.tile(stated, (count, 1))]
    (segment,) = read_attitude(saved(kvn(2, ANGVEL, seconds, values)))
    assert "input.txt, line 2: the rates and the attitudes disagree" in caplog.text
    times = add_seconds(segment.start, np.arange(0, count - 1, 0.5))
    assert not AttitudeHistory([segment]).covers(times).any()


def test_a_jump_in_attitude_costs_only_its_own_step(saved):
    seconds = np.arange(20.0)
    values = np.c_[about_z(18 * seconds + 5 * (seconds > 9)), np.tile([0, 0, 18], (20, 1))]
    history = AttitudeHistory.read(saved(kvn(2, ANGVEL, seconds, values)))
    covered = history.covers(add_seconds(history.start, [8.5, 9, 9.5, 10, 10.5]))
    assert covered.tolist() == [True, True, False, True, True]


@pytest.mark.parametrize("step", [0.1, 1, 60])
def test_noise_and_sparse_sampling_are_no_disagreement(saved, caplog, step):
    seconds, noise = step * np.arange(2000), np.random.default_rng(1).normal
    jitter = Rotation.from_rotvec(noise(0, 0.05, (2000, 3)), degrees=True)
    quaternion = (Rotation.from_quat(about_z(18.6 * seconds)) * jitter).as_quat()
    values = np.c_[quaternion, noise([0, 0, 18.6], 0.01, (2000, 3))]
    (segment,) = read_attitude(saved(kvn(2, ANGVEL, seconds, values)))
    assert len(segment.times) == 2000 and not caplog.text


def test_a_flown_attitude_agrees_with_its_rates(data, caplog):
    assert inspect(next((data / "mms").glob("*DEFATT*"))).objects
    assert "disagree" not in caplog.text
