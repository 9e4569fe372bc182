"""STK's attitude file (.a), which gives the rotation from its coordinate axes to the body's."""

import re
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from polhode.core.errors import require
from polhode.core.quantity import Floats
from polhode.formats.ccsds.attitude_types import euler_rate, from_quaternions
from polhode.formats.ccsds.message import Keywords, RawSegment
from polhode.formats.ccsds.sampling import disagreement
from polhode.formats.description import Description
from polhode.formats.numbers import parse_numbers
from polhode.formats.segments import AttitudeSegment, describe_segments
from polhode.formats.text import FilePath, file_error, file_warning, located, read_lines, shown
from polhode.time.instants import Instants, add_seconds, parse_time, parse_times

_WIDTHS = {
    "AttitudeTimeQuaternions": 4,
    "AttitudeTimeQuatScalarFirst": 4,
    "AttitudeTimeQuatAngVels": 7,
    "AttitudeTimeEulerAngles": 3,
    "AttitudeTimeEulerAnglesAndRates": 6,
    "AttitudeTimeDCM": 9,
    "AttitudeTimeDCMAngVels": 12,
}
_FRAMES = {
    "ICRF": "ICRF",
    "INERTIAL": "ICRF",
    "J2000": "EME2000",
    "MEANOFDATE": "MOD",
    "TRUEOFDATE": "TOD",
    "TEMEOFDATE": "TEME",
    "FIXED": "ITRF",
}
_TIME_WORDS = {"EPSEC": 1, "ISO-YMD": 1, "UTCG": 4}  # how many words one time takes
_KEYWORDS = {"SCENARIOEPOCH", "CENTRALBODY", "COORDINATEAXES", "TIMEFORMAT", "SEQUENCE"}
_COUNT = "NUMBEROFATTITUDEPOINTS"
_WITHOUT_EFFECT = re.compile(
    r"STK\.V\..*|WRITTENBY|MESSAGELEVEL|BLOCKINGFACTOR|INTERPOLATION\w+|ATTITUDEDEVIATIONS"
    r"|COORDINATEAXESEPOCH|INITIALATTITUDE|(COMPUTE)?TRENDINGCONTROL\w*"
)
_LISTS_OF_TIMES = ("SEGMENTBOUNDARYTIMES", "TRENDINGCONTROLTIMES")
_ORTHOGONAL = 0.01
_LONGEST_S = 3e9


def _sections(path: FilePath) -> tuple[str, RawSegment]:
    """The form of the data, and the keywords and rows."""
    raw = RawSegment(Keywords(path, None), "", "text")
    kind, in_list, ended, number = "", False, False, 0
    for number, line in enumerate(map(str.strip, read_lines(path)), 1):
        if not line or line.startswith("#"):
            continue
        key, *rest = line.split()
        key, value = key.upper(), " ".join(rest).strip('"')
        if ended:
            cause = f"{shown(line)} follows END Attitude; keep each attitude in a file of its own"
            raise file_error(path, number, cause)
        if key in ("BEGIN", "END") and value.upper() in ("ATTITUDE", *_LISTS_OF_TIMES):
            in_list = key == "BEGIN" and value.upper() != "ATTITUDE"
            ended = key == "END" and value.upper() == "ATTITUDE"
        elif in_list or _WITHOUT_EFFECT.fullmatch(key):
            continue
        elif kind:
            raw.rows.append(line)
            raw.lines.append(number)
        elif key in _KEYWORDS or key == _COUNT:
            raw.metadata.add(key, value, number)
        elif not (kind := next((name for name in _WIDTHS if name.upper() == key), "")):
            remedy = f"; export one of {', '.join(_WIDTHS)}" if "ATTITUDETIME" in key else ""
            raise file_error(path, number, f"Polhode does not read {shown(line)}{remedy}")
    if not ended:
        raise file_error(path, number, "the file ends before END Attitude: it is cut short")
    if not raw.rows:
        raise file_error(path, None, "has no attitude points")
    stated = raw.metadata.count(_COUNT)
    if stated is not None and stated < len(raw.rows):
        cause = f"the file has {len(raw.rows):,}, and STK would not read the rest; correct it"
        raise raw.metadata.error(_COUNT, cause)
    return kind, raw


def _times_and_values(raw: RawSegment, width: int) -> tuple[Instants, Floats]:
    header, path = raw.metadata, raw.metadata.path
    time_format = header.choice("TIMEFORMAT", _TIME_WORDS, "EPSEC")
    words, rows = _TIME_WORDS[time_format], [row.split() for row in raw.rows]
    for row, line in zip(rows, raw.lines, strict=True):
        if len(row) != words + width:
            cause = f"expected a time and {width} values, but found {len(row) - words} values"
            raise file_error(path, line, cause)
    with located(path, np.repeat(raw.lines, width), "value"):
        values = parse_numbers([cell for row in rows for cell in row[words:]]).reshape(-1, width)
    texts = [" ".join(row[:words]).strip('"')[:100] for row in rows]
    if time_format != "EPSEC":
        with located(path, raw.lines, "time"):
            return parse_times(texts), values
    text = header.text("SCENARIOEPOCH")
    with located(path, header.line_of("SCENARIOEPOCH"), "ScenarioEpoch"):
        epoch = parse_time(text.removesuffix("UTCG").strip())
    with located(path, raw.lines, "time"):
        seconds = parse_numbers(texts)
        require(
            np.abs(seconds) < _LONGEST_S, "", seconds, "s is more than a century from ScenarioEpoch"
        )
    return add_seconds(epoch, seconds), values


def _rotation_and_rate(raw: RawSegment, kind: str, values: Floats) -> tuple[Any, Floats | None]:
    """Angles are in degrees, and angular velocities in deg/s along the body's axes."""
    header = raw.metadata
    rate = np.radians(values[:, -3:]) if kind.endswith(("AngVels", "Rates")) else None
    if "Euler" in kind:
        sequence = header.text("SEQUENCE").translate(str.maketrans("123", "XYZ"))
        if not re.fullmatch(r"(?!.?(.)\1)[XYZ]{3}", sequence):
            raise header.error("SEQUENCE", "must be a sequence of three axes, such as 313")
        angles = np.radians(values[:, :3])
        rate = None if rate is None else euler_rate(sequence, angles, rate)
        return Rotation.from_euler(sequence, angles), rate
    with located(header.path, raw.lines):
        if "DCM" in kind:
            matrix = values[:, :9].reshape(-1, 3, 3)
            error = np.abs(matrix @ matrix.mT - np.eye(3)).max(axis=(1, 2))
            determinant = np.linalg.det(matrix)
            is_rotation = (error < _ORTHOGONAL) & (determinant > 0)
            require(is_rotation, "the determinant", determinant, "the matrix must be a rotation")
            return Rotation.from_matrix(matrix.mT), rate
        scalar_first = kind.endswith("ScalarFirst")
        return from_quaternions(values[:, [1, 2, 3, 0]] if scalar_first else values[:, :4]), rate


def read(path: FilePath) -> list[AttitudeSegment]:
    kind, raw = _sections(path)
    header = raw.metadata
    header.add("TIME_SYSTEM", "UTC", None)
    header.choice("CENTRALBODY", ["EARTH"], "EARTH")
    frame = _FRAMES[header.choice("COORDINATEAXES", _FRAMES, "INERTIAL")]
    times, values = _times_and_values(raw, _WIDTHS[kind])
    rotation, rate = _rotation_and_rate(raw, kind, values)
    quaternion = rotation.as_quat()
    segments = [
        AttitudeSegment(
            **common,
            frame=frame,
            quaternion=quaternion[rows],
            rate_rad_s=None if rate is None else rate[rows],
            attitude_type=kind,
        )
        for rows, common in raw.runs(times, values)
    ]
    for segment in segments:
        if cause := disagreement(segment)[1]:
            file_warning(path, None, cause)
    return segments


def describe(path: FilePath) -> Description:
    segments = read(path)
    return describe_segments("STK attitude", segments, {"attitude type": segments[0].attitude_type})
