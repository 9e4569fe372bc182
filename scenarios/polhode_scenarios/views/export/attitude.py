"""One case of a propagation as a CCSDS Attitude Ephemeris Message."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from polhode.core.errors import Argument, InputError
from polhode.core.geometry import norm, sky_angles_deg
from polhode.core.quantity import Floats
from polhode.core.status import Status
from polhode.formats.ccsds.attitude_types import spin
from polhode.formats.ccsds.sample_spacing import ATTITUDE_TOLERANCE_DEG, SparseSamplesError
from polhode.formats.ccsds.writer import attitude_form, write_aem
from polhode.formats.output import Destination
from polhode.formats.segments import SPIN_FRAME, AttitudeSegment
from polhode.time.instants import add_seconds
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.views.destinations import require_free_of
from polhode_scenarios.views.export.selection import rows_of, start_of

log = logging.getLogger("polhode.export")

_NEEDED = ("time_s", "quaternion", "rate_deg_s")
_AXIS = ("momentum_n_m_s", "spin_rate_deg_s", "nutation_deg")
_ERRORS = ("attitude_error_deg", "momentum_error", "predictable_until_s")
_LOST_DEG = 10.0


def _read_case(result: StoredResult, case: int | None) -> dict[str, Any]:
    """The datasets of the one case, if its attitude can be relied on at all."""
    if not all(name in result for name in _NEEDED):
        raise InputError(
            f"{result.path.name}: an AEM needs the datasets {', '.join(_NEEDED)}, which only a "
            "propagation that kept its time series has"
        )
    with result.opened() as stored:
        rows = rows_of(stored["case"], case)
        if len(rows) > 1:
            problem = f"is required: an AEM holds one of the {len(rows):,} cases"
            raise InputError(problem, Argument("case"))
        names = ("case", "status", "quaternion", "rate_deg_s", *_AXIS, *_ERRORS)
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
    return data | {"time_s": result["time_s"]}


def _with_uniform_phase(data: dict[str, Any]) -> dict[str, Any]:
    """Averaging drops the phase even of a spin that never changes, which has a closed form."""
    first = data["quaternion"][0]
    if np.isfinite(data["quaternion"]).all() or not all(name in data for name in _AXIS):
        return data
    rate_deg_s, momentum = data["rate_deg_s"], data["momentum_n_m_s"]
    with np.errstate(invalid="ignore", divide="ignore"):
        change = sum(norm(v - v[0]).max() / norm(v[0]) for v in (rate_deg_s, momentum))
    change += np.radians(data["nutation_deg"].max()) ** 2
    drift_deg = change * norm(rate_deg_s[0]) * data["time_s"][-1]
    if not (np.isfinite(first).all() and drift_deg < ATTITUDE_TOLERANCE_DEG / 10):
        return data
    turns = Rotation.from_rotvec(np.outer(data["time_s"], rate_deg_s[0]), degrees=True)
    kept = {name: values for name, values in data.items() if name != "attitude_error_deg"}
    return kept | {"quaternion": (Rotation.from_quat(first) * turns).as_quat()}


def _count_leading(good: NDArray[np.bool_]) -> int:
    """How many samples come before the first bad one."""
    return int(np.logical_and.accumulate(good).sum())


def _extents(data: dict[str, Any]) -> tuple[int, int, int]:
    """The number of leading samples that are predictable, have an attitude, and have an axis."""
    time_s = data["time_s"]
    unknown = np.full(len(time_s), np.nan)
    predictable = np.isfinite(data["rate_deg_s"]).all(axis=1)
    predictable &= ~(time_s > data.get("predictable_until_s", np.inf))
    attitude = predictable & np.isfinite(data["quaternion"]).all(axis=1)
    attitude &= ~(data.get("attitude_error_deg", unknown) > _LOST_DEG)
    axis = np.zeros_like(predictable)
    if all(name in data for name in _AXIS):
        axis = predictable & (data["nutation_deg"] <= ATTITUDE_TOLERANCE_DEG)
        axis &= ~(np.degrees(data.get("momentum_error", unknown)) > _LOST_DEG)
    phased = _count_leading(attitude)
    # Nutation does not spoil the samples that have an attitude of their own.
    return (
        _count_leading(predictable),
        phased,
        _count_leading(axis | (np.arange(len(axis)) < phased - 1)),
    )


def _spin_frame(data: dict[str, Any], rows: slice) -> dict[str, Any]:
    """A frame with Z along the angular momentum, which turns at the spin rate from zero phase."""
    rate_deg_s = data["spin_rate_deg_s"][rows]
    ra_deg, dec_deg = sky_angles_deg(data["momentum_n_m_s"][rows])
    zero = np.zeros_like(ra_deg)
    despun, rate = spin("SPIN", np.c_[ra_deg, dec_deg, zero, rate_deg_s])
    # The spin angle is measured from the node, whose motion with the axis is subtracted.
    drift = (despun[:-1].inv() * despun[1:]).as_quat()
    node_rad = np.r_[0.0, np.cumsum(2 * np.arctan2(drift[:, 2], drift[:, 3]))]
    angle = cumulative_trapezoid(rate[:, 2], data["time_s"][rows], initial=0) - node_rad
    rotation = despun * Rotation.from_rotvec(np.c_[zero, zero, angle])
    return {"body_frame": SPIN_FRAME, "quaternion": rotation.as_quat(), "rate_rad_s": rate}


def _reason_for_end(data: dict[str, Any], count: int, predictable: int) -> str:
    """Why the message has only `count` samples."""
    if count < predictable:
        return "the attitude is lost after that"
    if data["time_s"][count] > data.get("predictable_until_s", np.inf):
        return "the motion is chaotic, and cannot be predicted further"
    return "the spacecraft re-enters"


def _accuracy(data: dict[str, Any], phased: int, count: int) -> list[str]:
    errors: dict[str, Floats] = {}
    if phased and "attitude_error_deg" in data:
        errors["attitude"] = data["attitude_error_deg"][:phased]
    if count > phased and "momentum_error" in data:
        errors["spin axis"] = np.degrees(data["momentum_error"][:count])
    return [
        f"the estimated numerical error of the {name} reaches {np.nanmax(error):.2g} deg"
        for name, error in errors.items()
        if np.isfinite(error).any()
    ]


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
    data = _with_uniform_phase(_read_case(result, case))
    if (start := start_of(result, epoch)) is None:
        problem = "is required: an AEM needs dates, and the scenario has none"
        raise InputError(problem, Argument("epoch"))
    time_s = data["time_s"]
    predictable, phased, with_axis = _extents(data)
    names: dict[str, Any] = {"name": object_name or result.path.stem, "object_id": object_id or ""}

    def segment(rows: slice, **motion: Any) -> AttitudeSegment:
        times = add_seconds(start, time_s[rows])
        return AttitudeSegment(**names, frame="GCRS", times=times, **motion)

    count = max(phased, with_axis)
    if count < 2:
        raise InputError(
            f"{result.path.name}: has no attitude after its first output time; run it again "
            'with propagate.method = "direct" and a shorter propagate.output_step_s'
        )
    segments, notes = [], []
    if phased > 1:
        rate = np.radians(data["rate_deg_s"][:phased])
        body = segment(slice(phased), quaternion=data["quaternion"][:phased], rate_rad_s=rate)
        if count == phased or _can_be_interpolated(body):
            segments.append(body)
    if count > phased:
        phased = phased if segments else 0
        rows = slice(max(phased - 1, 0), count)
        segments.append(segment(rows, **_spin_frame(data, rows)))
        notes.append(
            f"the spin phase is not known after {time_s[rows][0]:.0f} s, so from there the AEM "
            f"gives the spin axis and rate alone, as the frame {SPIN_FRAME}"
        )
    if count < len(time_s):
        reason = _reason_for_end(data, count, predictable)
        notes.append(f"the AEM stops at {time_s[count - 1]:.0f} s: {reason}")
    notes += _accuracy(data, phased, count)
    try:
        write_aem(destination, segments, ["Simulated by Polhode", *notes], overwrite=overwrite)
    except SparseSamplesError as sparse:
        raise InputError(
            f"{result.path.name}: readers would interpolate this attitude wrongly between samples "
            f"{time_s[1] - time_s[0]:g} s apart; run it again with "
            f"--set propagate.output_step_s={sparse.step_s:g}"
        ) from None
    for note in notes:
        log.info("%s", note)
    return sum(len(part.times) for part in segments)


def _can_be_interpolated(segment: AttitudeSegment) -> bool:
    return bool(attitude_form(segment)[1].max() <= 1)
