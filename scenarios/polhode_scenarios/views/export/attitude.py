"""One case of a propagation as a CCSDS Attitude Ephemeris Message."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from polhode.core.dataset import Dataset
from polhode.core.errors import Argument, InputError
from polhode.core.geometry import norm, sky_angles_deg
from polhode.core.status import Status
from polhode.formats.ccsds.attitude_types import spin
from polhode.formats.ccsds.sampling import ATTITUDE_TOLERANCE_DEG, SparseSamplesError
from polhode.formats.ccsds.writer import attitude_form, write_aem
from polhode.formats.output import Destination
from polhode.formats.segments import SPIN_FRAME, AttitudeSegment
from polhode.time.instants import add_seconds
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.views.destinations import require_free_of
from polhode_scenarios.views.view import rows_of, start_of

log = logging.getLogger("polhode.export")

_NEEDED = ("time_s", "quaternion", "rate_deg_s")
_AXIS = ("momentum_n_m_s", "spin_rate_deg_s", "nutation_deg")
_ERRORS = ("attitude_error_deg", "momentum_error", "predictable_until_s")
_LOST_DEG = 10.0
_PREDICTABLE, _HAS_ATTITUDE, _HAS_AXIS = range(3)
SEGMENT_SAMPLES = 2**16
"""A longer history is read, and written, as several segments."""


_Make: TypeAlias = Callable[[dict[str, Any], dict[str, Any]], AttitudeSegment]


class _History:
    """One case's datasets, read a segment at a time."""

    def __init__(self, stored: Mapping[str, Dataset], row: int) -> None:
        self._stored, self._row = stored, row
        self.time_s = stored["time_s"]
        self._uniform_from: dict[str, Any] = {}
        self._axis_known_until_s = self._last_time_with_axis()
        first = self.read(0, 1)
        if self._turns_uniformly(first):
            self._uniform_from = first

    def _last_time_with_axis(self) -> float:
        """An error that falls again is that of one output near a slew, and loses nothing."""
        if "momentum_error" not in self._stored:
            return np.inf
        for start in reversed(range(0, len(self.time_s), SEGMENT_SAMPLES)):
            part = slice(start, start + SEGMENT_SAMPLES)
            error_deg = np.degrees(self._stored["momentum_error"][self._row, part])
            if (known := error_deg <= _LOST_DEG).any():
                return float(self.time_s[part][known][-1])
        return -np.inf

    def read(self, start: int, stop: int) -> dict[str, Any]:
        data = {"time_s": self.time_s[start:stop], "axis_known_until_s": self._axis_known_until_s}
        for name in self._stored.keys() & {"quaternion", "rate_deg_s", "fuel_kg", *_AXIS, *_ERRORS}:
            dataset = self._stored[name]
            data[name] = dataset[self._row, start:stop] if dataset.dims[1:] else dataset[self._row]
        if first := self._uniform_from:
            angles_deg = np.outer(data["time_s"], first["rate_deg_s"][0])
            turns = Rotation.from_rotvec(angles_deg, degrees=True)
            data["quaternion"] = (Rotation.from_quat(first["quaternion"][0]) * turns).as_quat()
            data.pop("attitude_error_deg", None)
        return data

    def parts(self, start: int, stop: int) -> Iterator[dict[str, Any]]:
        """These samples, in parts that each begin where the one before ends."""
        for first in range(start, stop - 1, SEGMENT_SAMPLES - 1):
            yield self.read(first, min(first + SEGMENT_SAMPLES, stop))

    def coasts(self, start: int, stop: int) -> Iterator[dict[str, Any]]:
        """The same parts, cut at each manoeuvre, since no reader may interpolate across one."""
        for data in self.parts(start, stop):
            cuts = np.flatnonzero(np.diff(data.get("fuel_kg", [0.0]))) + 1
            for first, last in itertools.pairwise([0, *cuts, len(data["time_s"])]):
                if last - first > 1:
                    yield {n: v[first:last] if np.ndim(v) else v for n, v in data.items()}

    def _turns_uniformly(self, first: dict[str, Any]) -> bool:
        """Averaging drops the phase even of a spin that never changes, which has a closed form."""
        if not (np.isfinite(first["quaternion"]).all() and all(name in first for name in _AXIS)):
            return False
        vectors = "rate_deg_s", "momentum_n_m_s"
        if not all(first[name][0].any() for name in vectors):  # it starts at rest
            return False
        has_phase, greatest = True, np.zeros(3)
        for data in self.parts(0, len(self.time_s)):
            has_phase &= bool(np.isfinite(data["quaternion"]).all())
            changes = [norm(data[n] - first[n]).max() / norm(first[n][0]) for n in vectors]
            greatest = np.maximum(greatest, [*changes, np.radians(data["nutation_deg"].max()) ** 2])
        drift_deg = greatest.sum() * norm(first["rate_deg_s"][0]) * self.time_s[-1]
        return not has_phase and bool(drift_deg < ATTITUDE_TOLERANCE_DEG / 10)


def _reliable_row(result: StoredResult, stored: Mapping[str, Dataset], case: int | None) -> int:
    """The row of the one case, if its attitude can be relied on at all."""
    if not all(name in result for name in _NEEDED):
        raise InputError(
            f"{result.path.name}: an AEM needs the datasets {', '.join(_NEEDED)}, which only a "
            "propagation that kept its time series has"
        )
    rows = rows_of(stored["case"], case)
    if len(rows) > 1:
        problem = f"is required: an AEM holds one of the {len(rows):,} cases"
        raise InputError(problem, Argument("case"))
    names = ("case", "status", "predictable_until_s")
    data = {name: stored[name][rows[0]] for name in names if name in result}
    if data["status"] not in (Status.OK, Status.REENTERED):
        status = Status(data["status"]).name
        raise InputError(f"{result.path.name}: the case failed ({status}), so it has no attitude")
    settings, kept = result.scenario.get("propagate", {}), result.scenario.get("output", {})
    if "predictable_until_s" in data:
        unmeasured = np.isnan(data["predictable_until_s"]) and len(result["case"]) > 1
    else:
        unmeasured = "keep" in kept
    if unmeasured and settings.get("torques") and settings.get("error_cases") != 0:
        raise InputError(
            f"{result.path.name}: does not say for how long this case is predictable; export the "
            f"result of `polhode run {result.path.name} --case {data['case']}`"
        )
    return rows[0]


def _usable(data: dict[str, Any]) -> tuple[NDArray[np.bool_], ...]:
    """Which samples are predictable, which have an attitude, and which have an axis."""
    time_s = data["time_s"]
    unknown = np.full(len(time_s), np.nan)
    predictable = np.isfinite(data["rate_deg_s"]).all(axis=1)
    predictable &= ~(time_s > data.get("predictable_until_s", np.inf))
    attitude = predictable & np.isfinite(data["quaternion"]).all(axis=1)
    attitude &= ~(data.get("attitude_error_deg", unknown) > _LOST_DEG)
    axis = np.zeros_like(predictable)
    if all(name in data for name in _AXIS):
        axis = predictable & (data["nutation_deg"] <= ATTITUDE_TOLERANCE_DEG)
        in_doubt = np.degrees(data.get("momentum_error", unknown)) > _LOST_DEG
        axis &= ~(in_doubt & (time_s > data["axis_known_until_s"]))
    return predictable, attitude, axis


def _first_without(history: _History, kind: int, start: int = 0) -> int:
    """The first sample from `start` on that lacks this entry of `_usable`, or else the count."""
    count = len(history.time_s)
    for first in range(start, count, SEGMENT_SAMPLES):
        good = _usable(history.read(first, first + SEGMENT_SAMPLES))[kind]
        if not good.all():
            return first + int(good.argmin())
    return count


def _spin_frame(data: dict[str, Any], start_rad: float) -> tuple[dict[str, Any], float]:
    """A frame with Z along the momentum that turns at the spin rate, and its last spin angle."""
    rate_deg_s = data["spin_rate_deg_s"]
    ra_deg, dec_deg = sky_angles_deg(data["momentum_n_m_s"])
    zero = np.zeros_like(ra_deg)
    despun, rate = spin("SPIN", np.c_[ra_deg, dec_deg, zero, rate_deg_s])
    # The spin angle is measured from the node, whose motion with the axis is subtracted.
    drift = (despun[:-1].inv() * despun[1:]).as_quat()
    node_rad = np.r_[0.0, np.cumsum(2 * np.arctan2(drift[:, 2], drift[:, 3]))]
    angle = start_rad + cumulative_trapezoid(rate[:, 2], data["time_s"], initial=0) - node_rad
    rotation = despun * Rotation.from_rotvec(np.c_[zero, zero, angle])
    frame = {"body_frame": SPIN_FRAME, "quaternion": rotation.as_quat(), "rate_rad_s": rate}
    return frame, angle[-1]


def _reason_for_end(history: _History, count: int) -> str:
    """Why the message has only `count` samples."""
    data = history.read(count, count + 1)
    if _usable(data)[_PREDICTABLE][0]:
        return "the attitude is lost after that"
    if data["time_s"][0] > data.get("predictable_until_s", np.inf):
        return "the motion is chaotic, and cannot be predicted further"
    return "the spacecraft re-enters"


def _accuracy(history: _History, phased: int, count: int) -> Iterator[str]:
    kinds = {
        "attitude": ("attitude_error_deg", 1.0, phased),
        "spin axis": ("momentum_error", np.degrees(1.0), count if count > phased else 0),
    }
    for what, (name, scale, stop) in kinds.items():
        peaks = [np.fmax.reduce(data[name]) for data in history.parts(0, stop) if name in data]
        if np.isfinite(peaks).any():
            worst = scale * np.nanmax(peaks)
            yield f"the estimated numerical error of the {what} reaches {worst:.2g} deg"


def _body_segments(history: _History, stop: int, make: _Make) -> Iterator[AttitudeSegment]:
    for data in history.coasts(0, stop):
        yield make(
            data, {"quaternion": data["quaternion"], "rate_rad_s": np.radians(data["rate_deg_s"])}
        )


def _axis_segments(
    history: _History, start: int, stop: int, make: _Make
) -> Iterator[AttitudeSegment]:
    angle_rad = 0.0
    for data in history.coasts(start, stop):
        frame, angle_rad = _spin_frame(data, angle_rad)
        yield make(data, frame)


def export_aem(
    result: StoredResult,
    destination: Destination,
    *,
    case: int | None = None,
    epoch: str | None = None,
    object_name: str | None = None,
    object_id: str | None = None,
    overwrite: bool = False,
) -> int:
    """Write the message, and give its number of samples."""
    require_free_of(result, destination, overwrite)
    names: dict[str, Any] = {"name": object_name or result.path.stem, "object_id": object_id or ""}
    with result.opened() as stored:
        row = _reliable_row(result, stored, case)
        if (start := start_of(result, epoch)) is None:
            problem = "is required: an AEM needs dates, and the scenario has none"
            raise InputError(problem, Argument("epoch"))
        written = []

        def make(data: dict[str, Any], motion: dict[str, Any]) -> AttitudeSegment:
            times = add_seconds(start, data["time_s"])
            return AttitudeSegment(**names, frame="GCRS", times=times, **motion)

        def counted(segment: AttitudeSegment) -> AttitudeSegment:
            written.append(len(segment.times))
            return segment

        if result.scenario.get("spacecraft", {}).get("wheels"):
            # The body may turn against the momentum, so no spin about that stands for its attitude.
            stored = {name: each for name, each in stored.items() if name not in _AXIS}
        history = _History(stored, row)
        planned, notes = _contents(history, make, result.path.name)
        segments: Iterable[AttitudeSegment] = map(counted, planned)
        if len(history.time_s) <= SEGMENT_SAMPLES:  # all are then checked before any is written
            segments = list(segments)
        try:
            write_aem(destination, segments, ["Simulated by Polhode", *notes], overwrite=overwrite)
        except SparseSamplesError as sparse:
            raise InputError(
                f"{result.path.name}: readers would interpolate this attitude wrongly between "
                f"samples {history.time_s[1] - history.time_s[0]:g} s apart; run it again with "
                f"--set propagate.output_step_s={sparse.step_s:g}"
            ) from None
        except OSError as failure:  # raised in this block, it would be blamed on the result
            unwritten = failure
        else:
            for note in notes:
                log.info("%s", note)
            return sum(written)
    raise unwritten


def _contents(
    history: _History, make: _Make, file_name: str
) -> tuple[Iterator[AttitudeSegment], list[str]]:
    """The message's segments, and its comments."""
    time_s, phased = history.time_s, _first_without(history, _HAS_ATTITUDE)
    # Nutation does not spoil the samples that have an attitude of their own.
    count = max(phased, _first_without(history, _HAS_AXIS, max(phased - 1, 0)))
    if count < 2:
        raise InputError(
            f"{file_name}: has no attitude after its first output time; run it again "
            'with propagate.method = "direct" and a shorter propagate.output_step_s'
        )
    notes, axis_from = [], count
    if count > phased:
        if phased < 2 or not all(map(_can_be_interpolated, _body_segments(history, phased, make))):
            phased = 0
        axis_from = max(phased - 1, 0)
        notes.append(
            f"the spin phase is not known after {time_s[axis_from]:.0f} s, so from there the AEM "
            f"gives the spin axis and rate alone, as the frame {SPIN_FRAME}"
        )
    if count < len(time_s):
        notes.append(
            f"the AEM stops at {time_s[count - 1]:.0f} s: {_reason_for_end(history, count)}"
        )
    segments = itertools.chain(
        _body_segments(history, phased, make), _axis_segments(history, axis_from, count, make)
    )
    return segments, [*notes, *_accuracy(history, phased, count)]


def _can_be_interpolated(segment: AttitudeSegment) -> bool:
    return bool(attitude_form(segment)[1].max() <= 1)
