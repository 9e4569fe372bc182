"""Writing OEM and AEM messages, in version 2.0 and KVN."""

import dataclasses
import datetime
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from anyascii import anyascii
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from polhode.core.errors import InputError
from polhode.core.file_names import legible
from polhode.core.quantity import Floats
from polhode.core.warn import warn_once
from polhode.formats.ccsds import sampling
from polhode.formats.ccsds.attitude_types import spin_values
from polhode.formats.output import Destination, writing
from polhode.formats.segments import SPIN_FRAME, AttitudeSegment, EphemerisSegment, Segment
from polhode.time.instants import format_time, format_times

AnySegment = TypeVar("AnySegment", bound=Segment)

_ROWS_AT_ONCE = 8192
_LONGEST_VALUE = 200  # the standard allows 254 characters a line
_CCSDS_NAMES = {"GCRS": "GCRF", "ITRS": "ITRF", "J2000": "EME2000", "BCS": "SC_BODY_1"}
_SPIN_FRAME_COMMENT = (
    f"COMMENT {SPIN_FRAME} has Z along the angular momentum, and turns at the spin rate.\n"
    "COMMENT It is not the body frame: the body's angle about Z is unknown.\n"
)


def _ascii_line(value: object) -> str:
    """One line of printable ASCII, which is all that the standard allows."""
    given = " ".join(str(value).split())
    spelt = anyascii(legible(given)).strip()[:_LONGEST_VALUE]
    text = "".join(c if " " <= c <= "~" else "_" for c in spelt) or "UNKNOWN"
    if not given.isascii():
        warn_once(f"a CCSDS message holds only ASCII, so {legible(given)} is written as {text}")
    return text


def _keywords(values: Mapping[str, object]) -> str:
    return "".join(
        f"{key} = {_ascii_line(value)}\n" for key, value in values.items() if value is not None
    )


def _header(kind: str, comments: Sequence[str]) -> str:
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    comment_lines = "".join(f"COMMENT {_ascii_line(comment)}\n" for comment in comments)
    return f"CCSDS_{kind}_VERS = 2.0\n{comment_lines}CREATION_DATE = {now}\nORIGINATOR = POLHODE\n"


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


def attitude_form(segment: AttitudeSegment) -> tuple[Floats | None, Floats]:
    """The rates of a spin type, or None for quaternions; and the ratios of step to limit."""
    step_ratio = sampling.quaternion_step_ratio(segment)
    only_axis = segment.body_frame == SPIN_FRAME
    if segment.rate_rad_s is None or ((step_ratio <= 1).all() and not only_axis):
        return None, step_ratio
    if (rate := sampling.steady_rate(segment.rate_rad_s)) is not None:
        as_spin = sampling.spin_step_ratio(segment, rate)
        if (as_spin <= 1).all() or only_axis:
            return rate, as_spin
    return None, step_ratio


def _sliced(segment: AnySegment, rows: slice) -> AnySegment | None:
    """Some of a segment's samples, unless none of them may be used."""
    times = segment.times[rows]
    start, stop = max(segment.start, times[0]), min(segment.stop, times[-1])
    arrays = {k: v[rows] for k, v in vars(segment).items() if isinstance(v, np.ndarray)}
    changes: dict[str, Any] = arrays | {"times": times, "start": start, "stop": stop}
    return dataclasses.replace(segment, **changes) if start <= stop else None


def _interpolable(
    segments: Iterable[AnySegment], step_ratio_of: Callable[[AnySegment], Floats], kind: str
) -> Iterator[AnySegment]:
    """The segments, cut at bad samples and at gaps that readers could not bridge."""
    labels, is_empty = [], True
    for segment in segments:
        labels.append(segment.label)
        steps = segment.steps_s
        arrays = (v for v in vars(segment).values() if isinstance(v, np.ndarray))
        if (steps <= 0).any() or not all(np.isfinite(v).all() for v in arrays if v.ndim == 2):
            raise InputError(f"the samples of {segment.label} must be finite, at increasing times")
        quality = getattr(segment, "quality", None)
        bad = np.zeros(len(segment.times), bool) if quality is None else quality == "BAD"
        cut = bad[:-1] | bad[1:]
        if len(steps) and (gap := sampling.is_gap(steps)).any():
            cut |= gap & (step_ratio_of(segment) > 1)
        for first, last in itertools.pairwise([0, *(np.flatnonzero(cut) + 1), len(bad)]):
            if not bad[first] and (part := _sliced(segment, slice(first, last))):
                if last - first > 1 and (step_ratio := step_ratio_of(part)).max() > 1:
                    raise sampling.sparse_samples(part, step_ratio)
                is_empty = False
                yield part
    if not labels:
        raise InputError(f"an {kind} needs at least one segment")
    if is_empty:
        raise InputError(f"the useable span of {labels[0]} holds only gaps and bad samples")


def _attitude_values(segment: AttitudeSegment, body: str) -> tuple[Floats, dict[str, str]]:
    """The columns of a segment, and the keywords that say what they are."""
    if len(segment.times) > 1 and (steady := attitude_form(segment)[0]) is not None:
        kind, values = spin_values(Rotation.from_quat(segment.quaternion), steady)
        return values, {"ATTITUDE_TYPE": kind}
    if segment.rate_rad_s is None:
        return _without_sign_flips(segment), {"ATTITUDE_TYPE": "QUATERNION"}
    values = np.c_[_without_sign_flips(segment), np.degrees(segment.rate_rad_s)]
    return values, {"ATTITUDE_TYPE": "QUATERNION/ANGVEL", "ANGVEL_FRAME": body}


def write_aem(
    destination: Destination,
    segments: Iterable[AttitudeSegment],
    comments: Sequence[str] = (),
    *,
    overwrite: bool = False,
) -> None:
    """Write attitudes, and body rates where the segments have them, as an AEM.

    The samples are written as quaternions if readers can interpolate those within 1 deg, or else
    in a spin type if the spin is steady. Samples that are flagged BAD are left out. An iterator
    of segments is checked and written one segment at a time.

    Raises:
        InputError: If the samples are too far apart for either, or the file exists and
            `overwrite` is not set.
    """
    checked = _interpolable(segments, lambda segment: attitude_form(segment)[1], "AEM")
    parts = checked if isinstance(segments, Iterator) else list(checked)
    with writing(destination, overwrite) as stream:
        stream.write(_header("AEM", comments))
        for segment in parts:
            frame, body = (_CCSDS_NAMES.get(n, n) for n in (segment.frame, segment.body_frame))
            values, form = _attitude_values(segment, body)
            stream.write(_metadata(segment, {"REF_FRAME_A": frame, "REF_FRAME_B": body}, form))
            stream.write("DATA_START\n")
            if body == SPIN_FRAME:
                stream.write(_SPIN_FRAME_COMMENT)
            stream.writelines(_rows(segment, values))
            stream.write("DATA_STOP\n")


def write_oem(
    destination: Destination,
    segments: Sequence[EphemerisSegment],
    comments: Sequence[str] = (),
    *,
    overwrite: bool = False,
) -> None:
    """Write positions and velocities as an OEM.

    Raises:
        InputError: If the samples are too far apart to interpolate, or the file exists and
            `overwrite` is not set.
    """
    segments = list(_interpolable(segments, sampling.orbit_step_ratio, "OEM"))
    with writing(destination, overwrite) as stream:
        stream.write(_header("OEM", comments))
        for segment in segments:
            epoch = segment.frame_epoch and format_time(segment.frame_epoch, segment.time_system)
            frames = {
                "CENTER_NAME": segment.center,
                "REF_FRAME": _CCSDS_NAMES.get(segment.frame, segment.frame),
                "REF_FRAME_EPOCH": epoch,
            }
            method = {
                "INTERPOLATION": segment.interpolation or None,
                "INTERPOLATION_DEGREE": segment.interpolation_degree,
            }
            stream.write(_metadata(segment, frames, method))
            stream.writelines(_rows(segment, np.c_[segment.position_m, segment.velocity_m_s] / 1e3))
