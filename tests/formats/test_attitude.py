import ccsds_ndm
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polhode.core.errors import InputError
from polhode.formats import read_attitude, write_aem
from polhode.time.instants import parse_times, seconds_since

# One coning motion, from which each form is worked out by finite differences.
SECONDS = np.arange(5.0)
TIMES = [f"2020-01-01T00:00:0{second:.0f}" for second in SECONDS]
MOMENTUM_ALPHA, MOMENTUM_DELTA, CIRCLING, NUTATION, SPIN = 40.0, 25.0, 7.0, 10.0, 5.0


def motion(seconds):
    momentum = Rotation.from_euler("ZY", [MOMENTUM_ALPHA, 90 - MOMENTUM_DELTA], degrees=True)
    angles = np.c_[CIRCLING * seconds, np.full(len(seconds), NUTATION), 20 + SPIN * seconds]
    return momentum * Rotation.from_euler("ZXZ", angles, degrees=True)


def derivative(values_of):
    return (values_of(motion(SECONDS + 1e-4)) - values_of(motion(SECONDS - 1e-4))) / 2e-4


def euler(sequence):
    return lambda rotation: rotation.as_euler(sequence, degrees=True)


TRUTH = motion(SECONDS)
RATE = (motion(SECONDS - 1e-4).inv() * motion(SECONDS + 1e-4)).as_rotvec(degrees=True) / 2e-4
Q, Q_DOT, Q_BACK = TRUTH.as_quat(), derivative(Rotation.as_quat), TRUTH.inv().as_quat()
ZXY, ZXY_DOT = euler("ZXY")(TRUTH), derivative(euler("ZXY"))
AXIS = np.c_[euler("ZXZ")(TRUTH) * [1, -1, 1] + [-90, 90, 0], np.full(5, SPIN)]
MOMENTUM = np.tile([MOMENTUM_ALPHA, MOMENTUM_DELTA, CIRCLING], (5, 1))
PHASE = np.c_[np.full(5, NUTATION), np.full(5, 360 / CIRCLING), SPIN * SECONDS - 70]
SWAPPED = {"REF_FRAME_A": "SC_BODY_1", "REF_FRAME_B": "EME2000"}
LAST, FIRST, SEQUENCE = (
    {"QUATERNION_TYPE": "LAST"},
    {"QUATERNION_TYPE": "FIRST"},
    {"EULER_ROT_SEQ": "312"},
)
FORMS = [
    (1, "QUATERNION", LAST, [Q]),
    (1, "QUATERNION", LAST | {"ATTITUDE_DIR": "B2A"}, [Q_BACK]),
    (1, "QUATERNION", LAST | SWAPPED | {"ATTITUDE_DIR": "B2A"}, [Q]),
    (1, "QUATERNION/DERIVATIVE", FIRST, [np.roll(Q, 1, 1), np.roll(Q_DOT, 1, 1)]),
    (2, "QUATERNION/DERIVATIVE", SWAPPED, [Q_BACK, derivative(lambda r: r.inv().as_quat())]),
    (1, "QUATERNION/RATE", LAST | {"RATE_FRAME": "REF_FRAME_B"}, [Q, RATE]),
    (1, "QUATERNION/RATE", LAST | {"RATE_FRAME": "REF_FRAME_A"}, [Q, TRUTH.apply(RATE)]),
    (1, "QUATERNION/RATE", LAST | {"ATTITUDE_DIR": "B2A"}, [Q_BACK, RATE]),
    (1, "QUATERNION/RATE", LAST | SEQUENCE, [Q, ZXY_DOT]),
    (2, "QUATERNION/ANGVEL", {"ANGVEL_FRAME": "SC_BODY_1"}, [Q, RATE]),
    (2, "QUATERNION/ANGVEL", {"ANGVEL_FRAME": "EME2000"}, [Q, TRUTH.apply(RATE)]),
    (2, "QUATERNION/ANGVEL", SWAPPED | {"ANGVEL_FRAME": "SC_BODY_1"}, [Q_BACK, -RATE]),
    (1, "EULER_ANGLE", SEQUENCE, [ZXY]),
    (1, "EULER_ANGLE/RATE", SEQUENCE, [ZXY, RATE]),
    (1, "EULER_ANGLE/RATE", SEQUENCE, [ZXY, RATE[:, [2, 0, 1]]]),
    (1, "EULER_ANGLE/RATE", SEQUENCE, [ZXY, ZXY_DOT]),
    (2, "EULER_ANGLE/DERIVATIVE", {"EULER_ROT_SEQ": "ZXY"}, [ZXY, ZXY_DOT]),
    (2, "EULER_ANGLE/ANGVEL", {"EULER_ROT_SEQ": "YZY"}, [euler("YZY")(TRUTH), RATE]),
    (2, "SPIN/NUTATION", {}, [AXIS, PHASE]),
    (2, "SPIN/NUTATION_MOM", {}, [AXIS, MOMENTUM]),
]


def keywords(kind, extra):
    frames = {"REF_FRAME_A": "EME2000", "REF_FRAME_B": "SC_BODY_1"}
    return frames | {"TIME_SYSTEM": "TAI", "ATTITUDE_TYPE": kind} | extra


def kvn(version, kind, extra, columns):
    metadata = "".join(f"{key} = {value}\n" for key, value in keywords(kind, extra).items())
    values = np.hstack(columns).tolist()
    rows = "".join(
        f"{t} {' '.join(map(repr, row))}\n" for t, row in zip(TIMES, values, strict=True)
    )
    segment = f"META_START\n{metadata}META_STOP\nDATA_START\n{rows}DATA_STOP\n"
    return f"CCSDS_AEM_VERS = {version}.0\n{segment}"


def tags(names, values):
    return "".join(
        f"<{name}>{value}</{name.split()[0]}>" for name, value in zip(names, values, strict=True)
    )


def assert_is_the_motion(segment):
    assert (segment.frame, segment.body_frame) == ("EME2000", "SC_BODY_1")
    assert (Rotation.from_quat(segment.quaternion).inv() * TRUTH).magnitude().max() < 1e-12
    assert (segment.rate_rad_s is None) == ("/" not in segment.attitude_type)
    if segment.rate_rad_s is not None:
        np.testing.assert_allclose(np.degrees(segment.rate_rad_s), RATE, atol=1e-7)


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form[1])
def test_every_form_gives_the_same_motion(saved, form):
    assert_is_the_motion(*read_attitude(saved(kvn(*form))))


def test_a_frame_of_unknown_name_is_the_body_beside_a_reference_frame(saved):
    text = kvn(2, "QUATERNION", SWAPPED | {"REF_FRAME_A": "CAMERA"}, [Q_BACK])
    (segment,) = read_attitude(saved(text))
    assert (segment.frame, segment.body_frame) == ("EME2000", "CAMERA")
    assert (Rotation.from_quat(segment.quaternion).inv() * TRUTH).magnitude().max() < 1e-12


def euler_rate_record(angles, rates):
    first, second = (
        tags(
            [f'rotation{n} {kind}="{axis}_{kind.upper()}"' for n, axis in enumerate("ZXY", 1)],
            values,
        )
        for kind, values in (("angle", angles), ("rate", rates))
    )
    return tags(["rotationAngles", "rotationRates"], [first, second])


@pytest.mark.parametrize(
    ("version", "kind", "extra", "records"),
    [
        (1, "QUATERNION", FIRST, [tags(["Q3", "QC", "Q1", "Q2"], np.roll(q, 2)) for q in Q]),
        (1, "EULER_ANGLE/RATE", SEQUENCE, list(map(euler_rate_record, ZXY, RATE[:, [2, 0, 1]]))),
        (1, "EULER_ANGLE/RATE", SEQUENCE, list(map(euler_rate_record, ZXY, ZXY_DOT))),
        (
            2,
            "EULER_ANGLE/ANGVEL",
            SEQUENCE,
            [
                tags(["ANGLE_1", "ANGLE_2", "ANGLE_3", "ANGVEL_X", "ANGVEL_Y", "ANGVEL_Z"], row)
                for row in np.c_[ZXY, RATE]
            ],
        ),
    ],
)
def test_xml_forms_give_the_same_motion(saved, version, kind, extra, records):
    metadata = keywords(kind, extra)
    states = tags(
        ["attitudeState"] * 5,
        [f"<EPOCH>{t}</EPOCH>{r}" for t, r in zip(TIMES, records, strict=True)],
    )
    segment = tags(["metadata", "data"], [tags(metadata, metadata.values()), states])
    text = f'<aem version="{version}.0"><body><segment>{segment}</segment></body></aem>'
    assert_is_the_motion(*read_attitude(saved(text)))


def test_public_messages_that_hold_one_motion_twice_agree(data):
    folder = data / "ccsds/aem"
    *_, by_quaternion, by_angles = read_attitude(folder / "AEMExample14.txt")
    spin_kvn, spin_xml = (
        read_attitude(folder / f"AEMExample03.{end}")[0] for end in ("txt", "xml")
    )
    for a, b in ((by_quaternion, by_angles), (spin_kvn, spin_xml)):
        assert (
            Rotation.from_quat(a.quaternion).inv() * Rotation.from_quat(b.quaternion)
        ).magnitude().max() < 3e-6
        np.testing.assert_allclose(a.rate_rad_s, b.rate_rad_s)


@pytest.mark.parametrize("name", ["AEMExample04.txt", "AEMExample06a.txt", "AEMExample13.xml"])
def test_public_rates_carry_each_attitude_to_the_next(data, name):
    (segment,) = read_attitude(data / "ccsds/aem" / name)
    rotation, rate = Rotation.from_quat(segment.quaternion), segment.rate_rad_s
    steps = seconds_since(segment.times[:-1], segment.times[1:])[:, None]
    turns = (rotation[:-1].inv() * rotation[1:]).as_rotvec()
    np.testing.assert_allclose(turns, steps * (rate[:-1] + rate[1:]) / 2, atol=4e-6)


def test_the_defatt_quaternion_gives_the_z_axis_printed_beside_it(data):
    (path,) = (data / "mms").glob("*DEFATT*")
    (segment,) = read_attitude(path)
    row = path.read_text().splitlines()[-1].split()
    x, y, z = Rotation.from_quat(segment.quaternion[0]).apply([0, 0, 1])
    on_sky = np.degrees([np.arctan2(y, x) % (2 * np.pi), np.arcsin(z)])
    assert on_sky == pytest.approx([float(row[10]), float(row[11])], abs=2e-3)
    assert seconds_since("1958-01-01 TAI", segment.times[0]) == pytest.approx(
        float(row[1]), abs=1e-6
    )
    assert np.degrees(segment.rate_rad_s[0]) == pytest.approx([0, 0, 18])
    assert segment.quality.tolist() == ["CNV"]


def test_a_written_aem_is_accepted_by_a_second_reader(saved, tmp_path):
    signs = np.array([[1], [-1], [1], [1], [-1]])
    write_aem(
        tmp_path / "out.aem",
        read_attitude(saved(kvn(2, "QUATERNION/ANGVEL", {}, [signs * Q, RATE]))),
    )
    assert_is_the_motion(*read_attitude(tmp_path / "out.aem"))
    (theirs,) = ccsds_ndm.Aem.from_file(str(tmp_path / "out.aem")).segments
    states = theirs.data.attitude_states
    np.testing.assert_allclose([state.values for state in states], np.c_[Q, RATE], atol=1e-14)
    assert (parse_times([state.epoch for state in states]) == parse_times(TIMES)).all()
    assert theirs.metadata.time_system == "TAI"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (kvn(1, "QUATERNION", {}, [Q]), "QUATERNION_TYPE is missing"),
        (kvn(2, "QUATERNION", {}, [2 * Q]), "line 9: the quaternion's norm = .*: must be 1"),
        (kvn(2, "QUATERNION", {}, [Q, RATE]), "line 9: expected a time and 4 values, but found 7"),
        (kvn(2, "QUATERNION", {}, [Q]).replace("DATA_STOP", ""), "ends before DATA_STOP"),
        (kvn(2, "MATRIX", {}, [Q]), "line 6: ATTITUDE_TYPE = 'MATRIX': allowed: QUATERNION"),
        (kvn(2, "EULER_ANGLE", {"EULER_ROT_SEQ": "XZZ"}, [ZXY]), "sequence of three axes"),
        (kvn(2, "QUATERNION/ANGVEL", {"ANGVEL_FRAME": "ITRF"}, [Q, RATE]), "ANGVEL_FRAME = 'ITRF'"),
    ],
    ids=range(7),
)
def test_damage_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_attitude(saved(text))
