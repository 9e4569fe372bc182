"""A spinner's attitude between the samples of a file.

From sample 0 to sample 1, R(t) = R0 exp(w t) exp(r(t)). The steady turn at the mean body rate w
counts the whole revolutions, which the quaternions alone cannot. The small remainder r is a cubic
that meets both samples' attitudes and rates. The signs of the quaternions play no part.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from polhode.core.constants import GAP_IN_STEPS
from polhode.core.errors import InputError
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode.environment import frames
from polhode.formats.ccsds.sampling import disagreement
from polhode.formats.reading import read_attitude
from polhode.formats.segments import SPIN_FRAME, AttitudeSegment
from polhode.formats.text import FilePath, file_error, located
from polhode.time.instants import Instants, add_seconds, as_instants, format_time, seconds_since

_LARGEST_TURN_WITHOUT_RATES = np.radians(120)
_LARGEST_REMAINDER = np.radians(20)
_RESOLVED_TURN = np.radians(270)
_LARGEST_ERROR = np.radians(1)
_CAUSES = (
    "",
    "lies outside the span of the attitude data, and is not extrapolated",
    "lies in a gap in the attitude data; max_gap_s allows bridging it",
    "lies next to an attitude sample that is flagged BAD",
    "lies between attitudes over 120 deg apart, with no rates to count the turns",
    "lies between attitudes that disagree with the file's own rates; check their units, axes and "
    "sign",
    "lies between attitudes too far apart to follow the nutation to about 1 deg; sample faster",
)
_GOOD, _OUTSIDE, _GAP, _FLAGGED, _SPARSE, _INCONSISTENT, _UNRESOLVED = range(len(_CAUSES))


def _right_jacobian(turn: Floats) -> Floats:
    """Matrices that take the derivative of a rotation vector to the angular velocity."""
    angle = np.maximum(norm(turn), 1e-4)[:, None, None]  # the factors are constant below this
    skew = np.cross(np.eye(3), turn[:, None])
    first, second = 2 * (np.sin(angle / 2) / angle) ** 2, (angle - np.sin(angle)) / angle**3
    return np.eye(3) - first * skew + second * skew @ skew


def _rates_from_turns(turns: Floats, steps: Floats, good: NDArray[np.bool_]) -> Floats:
    """Each sample's rate from the good intervals beside it, the shorter weighing more."""
    weights = (good / steps)[:, None]
    sums = np.pad(np.c_[weights * turns / steps[:, None], weights], [(1, 1), (0, 0)])
    sums = sums[:-1] + sums[1:]
    return sums[:, :3] / np.where(sums[:, 3:] > 0, sums[:, 3:], np.nan)


class _Spline:
    """One segment, in its own frame."""

    def __init__(self, segment: AttitudeSegment, max_gap_s: float | None) -> None:
        self.segment, self.steps = segment, segment.steps_s
        self.rotation = Rotation.from_quat(segment.quaternion)
        flags = segment.quality
        flagged = np.zeros(len(segment.times), bool) if flags is None else flags == "BAD"
        if max_gap_s is None:
            usual_s = np.quantile(self.steps, 0.5, method="lower") if len(self.steps) else 0.0
            max_gap_s = GAP_IN_STEPS * float(usual_s)
        status = np.where(self.steps > max_gap_s, _GAP, _GOOD)
        status[flagged[:-1] | flagged[1:]] = _FLAGGED
        turns = self.rotation[:-1].inv() * self.rotation[1:]
        if segment.rate_rad_s is None:
            status[(status == _GOOD) & (turns.magnitude() > _LARGEST_TURN_WITHOUT_RATES)] = _SPARSE
            self.rate = _rates_from_turns(turns.as_rotvec(), self.steps, status == _GOOD)
        else:
            self.rate = segment.rate_rad_s
        self.mean_rate = np.nan_to_num(self.rate[:-1] + self.rate[1:]) / 2
        steady = Rotation.from_rotvec(self.mean_rate * self.steps[:, None])
        self.remainder = (steady.inv() * turns).as_rotvec()
        status[(status == _GOOD) & (norm(self.remainder) > _LARGEST_REMAINDER)] = _INCONSISTENT
        missed = disagreement(segment)[0]
        status[(status == _GOOD) & missed] = _INCONSISTENT
        status[(status == _GOOD) & (self._estimated_error() > _LARGEST_ERROR)] = _UNRESOLVED
        self.status = np.append(status, _OUTSIDE)
        self.sample_status = np.where(flagged, _FLAGGED, _GOOD)
        if missed.any():  # a sample is valid if its rate agrees with a step on either side
            beside = np.pad(missed, 1, "edge")
            self.sample_status[beside[:-1] & beside[1:]] = _INCONSISTENT

    def _estimated_error(self) -> Floats:
        """Each step's nutation, times a cubic's relative error, which goes as the angle^4."""
        first, last = np.nan_to_num(self.rate[:-1]), np.nan_to_num(self.rate[1:])
        speed = np.maximum(norm(first), norm(last))
        tilt = np.arctan2(norm(np.cross(first, last)), np.sum(first * last, axis=-1))
        axis = self.mean_rate / np.maximum(norm(self.mean_rate), 1e-300)[:, None]
        nutation = np.maximum(tilt, norm(np.cross(self.remainder, axis)))
        return nutation * np.minimum(speed * self.steps / _RESOLVED_TURN, 1.0) ** 4

    def locate(self, instants: Any) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The sample at or before each instant, and what stops interpolation there."""
        segment = self.segment
        index = np.maximum(np.searchsorted(segment.times, instants, side="right") - 1, 0)
        sampled = (segment.times[index] == instants) & ~np.isnan(self.rate[index, 0])
        status = np.where(sampled, self.sample_status[index], self.status[index])
        inside = (instants >= segment.start) & (instants <= segment.stop)
        return index, np.where(inside, status, _OUTSIDE)

    def at(self, instants: Any) -> tuple[Any, Floats]:
        index = self.locate(instants)[0]
        quaternion, rate = self.rotation[index].as_quat(), self.rate[index]
        elapsed_s = seconds_since(self.segment.times[index], instants)
        if (between := elapsed_s > 0).any():
            quaternion[between], rate[between] = self._between(index[between], elapsed_s[between])
        return Rotation.from_quat(quaternion), rate

    def _between(self, index: NDArray[np.intp], elapsed_s: Floats) -> tuple[Floats, Floats]:
        step, mean, end = self.steps[index, None], self.mean_rate[index], self.remainder[index]
        first, last = self.rate[index], self.rate[index + 1]
        arriving = last - Rotation.from_rotvec(-end).apply(mean)
        slopes = np.array(
            [first - mean, np.linalg.solve(_right_jacobian(end), arriving[..., None])[..., 0]]
        )
        departures = slopes * step - end
        # Samples too sparse to follow the nutation still give the change of the spin rate.
        speed = norm(mean)[:, None]
        resolved = speed * step <= _RESOLVED_TURN
        axis = mean / np.where(resolved, 1.0, speed)
        departures = np.where(
            resolved, departures, axis * np.sum(departures * axis, axis=-1, keepdims=True)
        )

        u = elapsed_s[:, None] / step
        remainder = u * end + u * (1 - u) * ((1 - u) * departures[0] - u * departures[1])
        slope = (
            end + (1 - u) * (1 - 3 * u) * departures[0] + u * (3 * u - 2) * departures[1]
        ) / step
        small = Rotation.from_rotvec(remainder)
        rotation = self.rotation[index] * Rotation.from_rotvec(mean * elapsed_s[:, None]) * small
        rate = small.apply(mean, inverse=True) + frames.rotate(_right_jacobian(remainder), slope)
        return rotation.as_quat(), np.where(resolved, rate, first + u * (last - first))


class AttitudeHistory:
    """One body's attitude in GCRS at any instant that its samples truly determine.

    An interval longer than `max_gap_s` is a gap; the default is five times a segment's median
    step. Where segments overlap, the later one is used. Times may be of any kind, and are in UTC
    unless they state a scale.
    """

    def __init__(self, segments: Sequence[AttitudeSegment], max_gap_s: float | None = None) -> None:
        bodies = sorted({f"{segment.body_frame} of {segment.label}" for segment in segments})
        if len(bodies) != 1:
            raise InputError(
                f"needs the attitude of one body, but has: {', '.join(bodies) or 'none'}"
            )
        for segment in segments:
            frames.frame_name(segment.frame)
        self.start = min(segment.start for segment in segments)
        self.stop = max(segment.stop for segment in segments)
        self._splines = [_Spline(segment, max_gap_s) for segment in segments]

    def __repr__(self) -> str:
        span = f"{format_time(self.start)} to {format_time(self.stop)} UTC"
        return f"<AttitudeHistory of {self._splines[0].segment.label}: {span}>"

    @classmethod
    def read(cls, *paths: FilePath, max_gap_s: float | None = None) -> Self:
        """From AEM, MMS DEFATT or STK files, or GMAT reports."""
        segments = [segment for path in paths for segment in read_attitude(path)]
        with located(", ".join(map(str, paths)), 0):
            segments = [segment for segment in segments if segment.body_frame != SPIN_FRAME]
            if paths and not segments:
                raise InputError("gives only the spin axis and rate, and not the spin phase")
            return cls(segments, max_gap_s)

    def _choose(self, instants: Any) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The segment for each instant, and why there is none."""
        chosen, status = np.full(len(instants), -1), np.full(len(instants), _OUTSIDE)
        for number, spline in enumerate(self._splines):
            own = spline.locate(instants)[1]
            chosen[own == _GOOD] = number
            status = np.maximum(status, own)
        return chosen, status

    def covers(self, instants: Any) -> NDArray[np.bool_]:
        """Which instants `at` accepts."""
        instants = as_instants(instants)
        return (self._choose(instants.ravel())[0] >= 0).reshape(instants.shape)

    def at(self, instants: Any) -> tuple[Floats, Floats]:
        """Quaternions (body to GCRS, scalar last) and body rates in rad/s."""
        instants = as_instants(instants)
        flat = instants.ravel()
        chosen, status = self._choose(flat)
        if (missing := chosen < 0).any():
            first = int(missing.argmax())
            cause = f"{format_time(flat[first])} UTC {_CAUSES[status[first]]}"
            raise InputError(cause, cases=missing)
        quaternion, rate = np.empty((len(flat), 4)), np.empty((len(flat), 3))
        for number in np.unique(chosen):
            rows, spline = chosen == number, self._splines[number]
            quaternion[rows], rate[rows] = attitude_in_gcrs(
                spline.segment.frame, flat[rows], *spline.at(flat[rows])
            )
        return quaternion.reshape(*np.shape(instants), 4), rate.reshape(*np.shape(instants), 3)


def attitude_in_gcrs(
    frame: str, instants: Any, rotation: Any, rate: Floats
) -> tuple[Floats, Floats]:
    """Quaternions to GCRS and body rates, from those relative to a frame that may rotate."""

    def frame_at(times: Any) -> Any:
        return Rotation.from_matrix(frames.rotation(frame, times))

    if frames.frame_name(frame) in ("GCRS", "EME2000"):
        return (frame_at(instants[0]) * rotation).as_quat(), rate
    before, now, after = (frame_at(add_seconds(instants, step_s)) for step_s in (-0.5, 0.0, 0.5))
    rotation, frame_rate = now * rotation, (after * before.inv()).as_rotvec()
    return rotation.as_quat(), rate + rotation.apply(frame_rate, inverse=True)


class AttitudeFiles:
    """Many files, of which only those in use are held. Each is read once more for its span."""

    def __init__(self, paths: Sequence[Path], max_gap_s: float | None) -> None:
        self._max_gap_s, self._spans, bodies = max_gap_s, {}, set()
        self._held: dict[Path, list[AttitudeSegment]] = {}
        self._history: AttitudeHistory | None = None
        for path in paths:
            self._held = {path: (segments := read_attitude(path))}
            self._spans[path] = min(s.start for s in segments), max(s.stop for s in segments)
            bodies |= {f"{segment.body_frame} of {segment.label}" for segment in segments}
            if len(bodies) > 1:
                raise file_error(path, None, f"one body is needed, not {', '.join(sorted(bodies))}")

    def around(self, instants: Instants) -> AttitudeHistory:
        """A history of just the files that cover these instants."""
        needed = [
            path
            for path, (start, stop) in self._spans.items()
            if np.any((instants >= start) & (instants <= stop))
        ] or list(self._held)
        if self._history is None or needed != list(self._held):
            self._history = None
            self._held = {path: self._held.get(path) or read_attitude(path) for path in needed}
            segments = [segment for own in self._held.values() for segment in own]
            with located(", ".join(map(str, needed)), 0):
                self._history = AttitudeHistory(segments, self._max_gap_s)
        return self._history
