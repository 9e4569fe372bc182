"""CCSDS Attitude Ephemeris Messages, versions 1 and 2, in KVN or XML."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.formats.ccsds.attitude_types import euler_rate, from_quaternions, quaternion_rate, spin
from polhode.formats.ccsds.message import (
    COMMON_KEYWORDS,
    Keywords,
    RawSegment,
    XmlElement,
    read_raw_segments,
)
from polhode.formats.ccsds.sampling import best_fitting_rate, disagreement
from polhode.formats.description import Description, listed
from polhode.formats.frame_names import frame_name
from polhode.formats.segments import AttitudeSegment, describe_segments
from polhode.formats.text import FilePath, file_warning, located
from polhode.time.instants import Instants, seconds_since

_KEYWORDS = (
    *COMMON_KEYWORDS,
    *("REF_FRAME_A", "REF_FRAME_B", "ATTITUDE_DIR", "ATTITUDE_TYPE", "QUATERNION_TYPE"),
    *("EULER_ROT_SEQ", "RATE_FRAME", "ANGVEL_FRAME", "INTERPOLATION_METHOD"),
)
_QUATERNION = dict.fromkeys(["Q1", "Q2", "Q3", "QC"], "")
_ANGLES = dict.fromkeys(["ANGLE_1", "ANGLE_2", "ANGLE_3"], "deg")
_ANGVEL = dict.fromkeys(["ANGVEL_X", "ANGVEL_Y", "ANGVEL_Z"], "deg/s")
_RATES = dict.fromkeys(["RATE_1", "RATE_2", "RATE_3"], "deg/s")
_SPIN = {"SPIN_ALPHA": "deg", "SPIN_DELTA": "deg", "SPIN_ANGLE": "deg", "SPIN_ANGLE_VEL": "deg/s"}
_COLUMNS = {  # the XML tags and units of each type's values, in the order of a KVN row
    "QUATERNION": _QUATERNION,
    "QUATERNION/DERIVATIVE": _QUATERNION | {f"{tag}_DOT": "1/s" for tag in _QUATERNION},
    "QUATERNION/RATE": _QUATERNION | _RATES,
    "QUATERNION/ANGVEL": _QUATERNION | _ANGVEL,
    "EULER_ANGLE": _ANGLES,
    "EULER_ANGLE/DERIVATIVE": _ANGLES | {f"{tag}_DOT": "deg/s" for tag in _ANGLES},
    "EULER_ANGLE/RATE": _ANGLES | _RATES,
    "EULER_ANGLE/ANGVEL": _ANGLES | _ANGVEL,
    "SPIN": _SPIN,
    "SPIN/NUTATION": _SPIN | {"NUTATION": "deg", "NUTATION_PER": "s", "NUTATION_PHASE": "deg"},
    "SPIN/NUTATION_MOM": _SPIN
    | {"MOMENTUM_ALPHA": "deg", "MOMENTUM_DELTA": "deg", "NUTATION_VEL": "deg/s"},
}
_BODY_FRAME_NAME = re.compile(
    r".*BODY|BCS|(ACC|ACTUATOR|AST|CSS|DSS|ESA|GYRO|IMU|INSTRUMENT|MTA|RW|SA|SENSOR|STARTRACKER|TAM)"
    r"([_ \d]|$)"
)


def _attitude_type(metadata: Keywords) -> str:
    letters = re.sub(r"[ _/]", "", metadata.name("ATTITUDE_TYPE"))
    same = (name for name in _COLUMNS if re.sub(r"[_/]", "", name) == letters)
    return next(same, None) or metadata.choice("ATTITUDE_TYPE", _COLUMNS)


def _xml_columns(raw: RawSegment, record: XmlElement) -> dict[str, str]:
    """Version 1 calls both angles and rates rotation1 to rotation3, so those are renamed.

    Rates that name their axes are put in the order that they would have in a KVN row.
    """
    order = _sequence(raw.metadata) if "EULER_ROT_SEQ" in raw.metadata else ""
    order = order if len(set(order)) == 3 else "XYZ"
    for group in record.iter("ROTATIONANGLES", "ROTATIONRATES"):
        axes = [node.get("RATE", "")[:1].upper() for node in group]
        for node, axis in zip(group, axes, strict=True):
            place = order.index(axis) + 1 if sorted(axes) == list("XYZ") else node.tag[-1]
            node.tag = f"ANGLE_{place}" if group.tag == "ROTATIONANGLES" else f"RATE_{place}"
    return _COLUMNS[_attitude_type(raw.metadata)]


def _sequence(metadata: Keywords) -> str:
    sequence = metadata.name("EULER_ROT_SEQ").translate(str.maketrans("123", "XYZ", "- "))
    if not re.fullmatch(r"(?!.?(.)\1)[XYZ]{3}", sequence):
        raise metadata.error(
            "EULER_ROT_SEQ", "must be a sequence of three axes, such as ZXZ or 312"
        )
    return sequence


def _body_frame_score(frame: str) -> int:
    """2 for a frame on the spacecraft, 0 for a reference frame, 1 for any other, such as CAMERA."""
    if _BODY_FRAME_NAME.match(frame):
        return 2
    try:
        frame_name(frame)
    except InputError:
        return 1
    return 0


def _frame_keys(metadata: Keywords) -> tuple[str, str, str]:
    """The keys of the frames that the rotation goes from and to, and of the body's frame."""
    a, b = "REF_FRAME_A", "REF_FRAME_B"
    body = max(b, a, key=lambda key: _body_frame_score(metadata.name(key)))
    forward = metadata.choice("ATTITUDE_DIR", ("A2B", "B2A"), "A2B") == "A2B"
    return (a, b, body) if forward else (b, a, body)


def _angular_velocity(metadata: Keywords, rotation: Any, given: Floats) -> Floats:
    """The given angular velocity, in the axes of the frame that the rotation goes to."""
    origin, target, body = _frame_keys(metadata)
    key = "ANGVEL_FRAME" if "ANGVEL_FRAME" in metadata else "RATE_FRAME"
    frames = {metadata.name(origin): origin, metadata.name(target): target}
    frames |= {origin: origin, target: target}  # the value may also be the keyword itself
    stated = frames[metadata.choice(key, frames, body)]
    return rotation.apply(given, inverse=True) if stated == origin else given


def _version_1_rate(metadata: Keywords, times: Instants, rotation: Any, values: Floats) -> Floats:
    """The three rates, which programs interpret in several ways.

    They are the derivatives of the angles of EULER_ROT_SEQ, in its order, or the angular velocity
    if there is no sequence; unless another interpretation fits the file's attitudes much better.
    """
    given, candidates = np.radians(values[:, -3:]), []
    orders = [given]
    if "EULER_ROT_SEQ" in metadata:
        sequence = _sequence(metadata)
        axes = ["XYZ".index(letter) for letter in sequence]
        with warnings.catch_warnings(action="ignore"):  # of gimbal lock, where any angles serve
            listed_angles = values.shape[1] == 6
            angles = np.radians(values[:, :3]) if listed_angles else rotation.as_euler(sequence)
        candidates += [euler_rate(sequence, angles, rates) for rates in (given, given[:, axes])]
        if len(set(axes)) == 3:
            orders.append(given[:, np.argsort(axes)])
    velocities = [_angular_velocity(metadata, rotation, rates) for rates in orders]
    # Reversed, each is the body's own rate in a file whose rotation starts from the body.
    candidates += [*velocities, *(-velocity for velocity in velocities)]
    return best_fitting_rate(seconds_since(times[:-1], times[1:]), rotation, candidates)


def _rotation_and_rate(
    raw: RawSegment, kind: str, times: Instants, values: Floats
) -> tuple[Any, Floats | None]:
    """The rotation and its rate, in the direction that the file gives them."""
    metadata, (form, _, rate_form) = raw.metadata, kind.partition("/")
    if form == "QUATERNION":
        fixed = raw.syntax == "XML" or not raw.version.startswith("1")
        order = metadata.choice("QUATERNION_TYPE", ("FIRST", "LAST"), "LAST" if fixed else None)
        columns = np.roll(np.arange(4), -1 if order == "FIRST" and raw.syntax != "XML" else 0)
        quaternion = values[:, columns]
        with located(metadata.path, raw.lines):
            rotation = from_quaternions(quaternion)
        if rate_form == "DERIVATIVE":
            return rotation, quaternion_rate(quaternion, values[:, 4 + columns])
    else:
        sequence, angles = _sequence(metadata), np.radians(values[:, :3])
        rotation = Rotation.from_euler(sequence, angles)
        if rate_form == "DERIVATIVE":
            return rotation, euler_rate(sequence, angles, np.radians(values[:, 3:]))
    if rate_form == "RATE":
        return rotation, _version_1_rate(metadata, times, rotation, values)
    if rate_form == "ANGVEL":
        return rotation, _angular_velocity(metadata, rotation, np.radians(values[:, -3:]))
    return rotation, None


def attitude_segments(
    raw: RawSegment, kind: str, times: Instants, values: Floats, quality: Any = None
) -> Iterator[AttitudeSegment]:
    """A segment's values of type `kind`, in Polhode's convention."""
    metadata = raw.metadata
    metadata.check_unknown(_KEYWORDS)
    origin, target, body = _frame_keys(metadata)
    rate: Floats | None
    if kind.startswith("SPIN"):  # these give the body's axis whatever ATTITUDE_DIR says
        rotation, rate = spin(kind, values)
    else:
        rotation, rate = _rotation_and_rate(raw, kind, times, values)
        if body == origin:
            rotation, rate = rotation.inv(), None if rate is None else -rotation.apply(rate)
    quaternion = rotation.as_quat()
    for rows, common in raw.runs(times, values):
        segment = AttitudeSegment(
            **common,
            frame=metadata.name(target if body == origin else origin),
            body_frame=metadata.name(body),
            quaternion=quaternion[rows],
            rate_rad_s=None if rate is None else rate[rows],
            attitude_type=kind,
            quality=None if quality is None else quality[rows],
        )
        if cause := disagreement(segment)[1]:
            file_warning(metadata.path, metadata.line, cause)
        yield segment


def _read(path: FilePath) -> tuple[str, list[AttitudeSegment]]:
    raw_segments = read_raw_segments(path, "AEM", "ATTITUDESTATE", _xml_columns)
    segments: list[AttitudeSegment] = []
    for raw in raw_segments:
        kind = _attitude_type(raw.metadata)
        segments += attitude_segments(raw, kind, *raw.parse([len(_COLUMNS[kind])], slice(None)))
    return f"CCSDS AEM {raw_segments[0].version} ({raw_segments[0].syntax})", segments


def read(path: FilePath) -> list[AttitudeSegment]:
    return _read(path)[1]


def describe(path: FilePath) -> Description:
    name, segments = _read(path)
    details = {
        "body frame": listed(segment.body_frame for segment in segments),
        "attitude type": listed(segment.attitude_type for segment in segments),
    }
    return describe_segments(name, segments, details)
