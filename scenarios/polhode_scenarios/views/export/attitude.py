"""One case of a propagation as a CCSDS Attitude Ephemeris Message."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.core.status import Status
from polhode.formats.ccsds_writer import write_aem
from polhode.formats.output import Destination
from polhode.formats.segments import AttitudeSegment
from polhode.time.instants import add_seconds
from polhode_scenarios.store.result_file import ResultFile
from polhode_scenarios.views.destinations import require_free_of
from polhode_scenarios.views.export.selection import rows_of, start_of

log = logging.getLogger("polhode.export")

_PER_CASE = ("status", "quaternion", "rate_deg_s", "attitude_error_deg", "predictable_until_s")
_LARGE_ERROR_DEG = 1.0


def _doubts(own: dict[str, Any], time_s: Floats, split: bool) -> Iterator[str]:
    """What a reader of the message should know before relying on its attitude."""
    error = own.get("attitude_error_deg", np.full(len(time_s), np.nan))
    if (large := error > _LARGE_ERROR_DEG).any():
        yield (
            f"the attitude's estimated error passes {_LARGE_ERROR_DEG:g} deg at "
            f"{time_s[large][0]:.0f} s and reaches {np.nanmax(error):.3g} deg; "
            'propagate.method = "direct" is more exact'
        )
    elif split and np.isnan(error).all():
        yield (
            "this attitude comes from the fast method, and the result holds no estimate of its "
            'error, which may be large; propagate.method = "direct" is more exact'
        )
    if np.isfinite(horizon := own.get("predictable_until_s", np.inf)):
        yield f"the motion is chaotic: after {horizon:.0f} s this is one history of many"


def export_aem(
    result: ResultFile,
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
    if "quaternion" not in result or "time_s" not in result:
        raise InputError(
            f"{result.path.name}: an AEM needs the datasets time_s and quaternion, which only a "
            "propagation that kept its time series has"
        )
    with result.opened() as file:
        rows = rows_of(file["case"], case)
        if len(rows) > 1:
            raise InputError(f"is required: an AEM holds one of the {len(rows):,} cases", "--case")
        time_s = file["time_s"][()]
        own = {name: file[name][rows[0]] for name in _PER_CASE if name in result}
        split = "split_steps" in result and bool(file["split_steps"][rows[0]])

    valid = np.isfinite(own["quaternion"]).all(axis=1)
    # A case that ends early is NaN from there on, and that is no loss of phase.
    reached = np.isfinite(own["rate_deg_s"]).all(axis=1) if "rate_deg_s" in own else valid
    unphased = ~valid & (reached | (own["status"] == 0))
    if unphased.any():
        raise InputError(
            f"{result.path.name}: the spin phase is not known at {unphased.sum():,} of "
            f"{len(valid):,} times, first at {time_s[unphased][0]:g} s, so there is no attitude "
            'to write; run again with --set propagate.method="direct"'
        )
    if own["status"]:
        ending = f"the case ended with status {Status(own['status']).name}"
        if not valid.any():
            raise InputError(f"{result.path.name}: {ending}, and has no attitude")
        log.warning("%s; the AEM stops at %g s", ending, time_s[valid][-1])
    if (start := start_of(result, epoch)) is None:
        raise InputError("is required: an AEM needs dates, and the scenario has none", "--epoch")

    rate = np.radians(own["rate_deg_s"][valid]) if "rate_deg_s" in own else None
    if (
        rate is not None
        and (np.linalg.norm(rate[1:], axis=1) * np.diff(time_s[valid]) > np.pi).any()
    ):
        log.warning(
            "the body makes over half a turn between samples, so most readers will interpolate "
            "this AEM wrongly; a shorter propagate.output_step_s avoids that"
        )
    doubts = list(_doubts(own, time_s, split))
    for doubt in doubts:
        log.warning("%s", doubt)
    segment = AttitudeSegment(
        name=object_name or result.path.stem,
        object_id=object_id or "",
        frame="GCRS",
        times=add_seconds(start, time_s[valid]),
        quaternion=own["quaternion"][valid],
        rate_rad_s=rate,
    )
    write_aem(
        destination,
        [segment],
        ["Simulated by Polhode", *(f"Warning: {d}" for d in doubts)],
        overwrite=overwrite,
    )
    return len(segment.times)
