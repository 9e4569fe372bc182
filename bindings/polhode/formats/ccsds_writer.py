"""Writing OEM and AEM messages, in version 2.0 and KVN."""

import datetime
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from anyascii import anyascii
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.file_names import legible
from polhode.formats.output import Destination, writing
from polhode.formats.segments import AttitudeSegment, EphemerisSegment, Segment
from polhode.time.instants import format_time, format_times

log = logging.getLogger("polhode.formats")

_ROWS_AT_ONCE = 8192
_LONGEST_VALUE = 200  # the standard allows 254 characters a line
_CCSDS_NAMES = {"GCRS": "GCRF", "ITRS": "ITRF", "J2000": "EME2000", "BCS": "SC_BODY_1"}


def _plain(value: object) -> str:
    """One line of printable ASCII, which is all that the standard allows."""
    given = " ".join(str(value).split())
    spelt = anyascii(legible(given)).strip()[:_LONGEST_VALUE]
    text = "".join(c if " " <= c <= "~" else "_" for c in spelt) or "UNKNOWN"
    if not given.isascii():
        log.warning(
            "a CCSDS message holds only ASCII, so %s is written as %s", legible(given), text
        )
    return text


def _keywords(values: Mapping[str, object]) -> str:
    return "".join(
        f"{key} = {_plain(value)}\n" for key, value in values.items() if value is not None
    )


def _header(kind: str, segments: Sequence[Segment], comments: Sequence[str]) -> str:
    if not segments:
        raise InputError(f"an {kind} needs at least one segment")
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    remarks = "".join(f"COMMENT {_plain(comment)}\n" for comment in comments)
    return f"CCSDS_{kind}_VERS = 2.0\n{remarks}CREATION_DATE = {now}\nORIGINATOR = POLHODE\n"


def _metadata(segment: Segment, frames: Mapping[str, object], rest: Mapping[str, object]) -> str:
    span = {"START_TIME": segment.times[0], "STOP_TIME": segment.times[-1]}
    if (segment.start, segment.stop) != tuple(span.values()):
        useable = {"USEABLE_START_TIME": segment.start, "USEABLE_STOP_TIME": segment.stop}
        span = {"START_TIME": segment.times[0], **useable, "STOP_TIME": segment.times[-1]}
    values = {
        "OBJECT_NAME": segment.name,
        "OBJECT_ID": segment.object_id,
        **frames,
        "TIME_SYSTEM": segment.time_system,
        **{key: format_time(instant, segment.time_system) for key, instant in span.items()},
        **rest,
    }
    return f"\nMETA_START\n{_keywords(values)}META_STOP\n\n"


def _rows(segment: Segment, values: NDArray[np.float64]) -> Iterator[str]:
    if not np.isfinite(values).all() or (np.diff(segment.times).astype(np.int64) <= 0).any():
        raise InputError(f"the samples of {segment.label} must be finite, at increasing times")
    template = "%s" + " % .15e" * values.shape[1] + "\n"  # the standard allows 16 digits
    for start in range(0, len(values), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        times = format_times(segment.times[part], segment.time_system).tolist()
        yield "".join(
            template % (t, *row) for t, row in zip(times, values[part].tolist(), strict=True)
        )


def _without_sign_flips(segment: AttitudeSegment) -> NDArray[Any]:
    """Some readers interpolate the components, so each quaternion stays near the one before."""
    quaternion = segment.quaternion
    flips = np.sum(quaternion[1:] * quaternion[:-1], axis=1) < 0
    return quaternion * np.cumprod(np.r_[1, np.where(flips, -1, 1)])[:, None]


def write_aem(
    destination: Destination,
    segments: Sequence[AttitudeSegment],
    comments: Sequence[str] = (),
    *,
    overwrite: bool = False,
) -> None:
    """Write quaternions, and body rates where the segments have them, as an AEM."""
    with writing(destination, overwrite) as stream:
        stream.write(_header("AEM", segments, comments))
        for segment in segments:
            frame, body = (_CCSDS_NAMES.get(n, n) for n in (segment.frame, segment.body_frame))
            values, form = _without_sign_flips(segment), {"ATTITUDE_TYPE": "QUATERNION"}
            if segment.rate_rad_s is not None:
                values = np.c_[values, np.degrees(segment.rate_rad_s)]
                form = {"ATTITUDE_TYPE": "QUATERNION/ANGVEL", "ANGVEL_FRAME": body}
            stream.write(_metadata(segment, {"REF_FRAME_A": frame, "REF_FRAME_B": body}, form))
            stream.write("DATA_START\n")
            stream.writelines(_rows(segment, values))
            stream.write("DATA_STOP\n")


def write_oem(
    destination: Destination,
    segments: Sequence[EphemerisSegment],
    comments: Sequence[str] = (),
    *,
    overwrite: bool = False,
) -> None:
    """Write positions and velocities as an OEM."""
    with writing(destination, overwrite) as stream:
        stream.write(_header("OEM", segments, comments))
        for segment in segments:
            epoch = segment.frame_epoch
            frames = {
                "CENTER_NAME": segment.center,
                "REF_FRAME": _CCSDS_NAMES.get(segment.frame, segment.frame),
                "REF_FRAME_EPOCH": None
                if epoch is None
                else format_time(epoch, segment.time_system),
            }
            method = {
                "INTERPOLATION": segment.interpolation or None,
                "INTERPOLATION_DEGREE": segment.interpolation_degree,
            }
            stream.write(_metadata(segment, frames, method))
            stream.writelines(_rows(segment, np.c_[segment.position_m, segment.velocity_m_s] / 1e3))
