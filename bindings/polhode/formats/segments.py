"""Orbits and attitudes as files give them: runs of samples, each in the frame that it names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.formats.description import Description, distinct, listed, object_label
from polhode.time.instants import Dated, Instant, Instants, seconds_since

_NOT_GIVEN: Any = None

SPIN_FRAME = "SPIN_AXIS_FRAME"
"""Stands in for the body where only its spin axis and rate are known, and not its phase."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Segment(Dated):
    """Samples at increasing times. Nothing is interpolated from one segment to the next."""

    name: str
    object_id: str = ""
    frame: str
    """The reference frame, as the file names it, in upper case."""
    time_system: str = "UTC"
    """What the file was written in."""
    times: Instants
    start: Instant = _NOT_GIVEN
    """The first instant that may be used; samples before it only support interpolation."""
    stop: Instant = _NOT_GIVEN
    stated_stop: Instant | None = None
    """Where the file says that its data end."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, default in (("start", self.times[0]), ("stop", self.times[-1])):
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)

    @property
    def label(self) -> str:
        return object_label(self.name, self.object_id)

    @property
    def steps_s(self) -> NDArray[np.float64]:
        """The intervals between samples."""
        return np.asarray(seconds_since(self.times[:-1], self.times[1:]))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.label}: {len(self.times)} samples in {self.frame}>"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EphemerisSegment(Segment):
    """Positions and velocities relative to `center`, each of shape (samples, 3)."""

    center: str = "EARTH"
    position_m: NDArray[np.float64]
    velocity_m_s: NDArray[np.float64]
    frame_epoch: Instant | None = None
    """The date of a frame that needs one."""
    interpolation: str = ""
    """The method that the file recommends."""
    interpolation_degree: int | None = None
    mass_kg: NDArray[np.float64] | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AttitudeSegment(Segment):
    """Unit quaternions, scalar last, that take vectors from `body_frame` to `frame`."""

    body_frame: str = "SC_BODY_1"
    quaternion: NDArray[np.float64]
    rate_rad_s: NDArray[np.float64] | None = None
    """The body's angular velocity relative to `frame`, in body axes, if the file gives rates."""
    attitude_type: str = "QUATERNION"
    """The form that the file used."""
    quality: NDArray[np.str_] | None = None
    """A flag for each sample. Those flagged BAD are not interpolated."""


def describe_segments(
    format_name: str, segments: Sequence[Segment], details: Mapping[str, Any]
) -> Description:
    """The span is that of the samples."""
    stop = max(segment.times[-1] for segment in segments)
    found = {**details, "segments": len(segments), "samples": sum(len(s.times) for s in segments)}
    stated = [segment.stated_stop for segment in segments if segment.stated_stop is not None]
    missing_s = seconds_since(stop, max(stated, default=stop))
    if missing_s > 1:
        found["note"] = f"the samples end {missing_s:,.0f} s before the stated stop time"
    return Description(
        format=format_name,
        objects=distinct(segment.label for segment in segments),
        start=min(segment.times[0] for segment in segments),
        stop=stop,
        frame=listed(segment.frame for segment in segments),
        time_system=listed(segment.time_system for segment in segments),
        details=found,
    )
