"""How a propagation was computed, and how far it can be trusted, in words."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from polhode.attitude.history import HORIZONS
from polhode.attitude.perturbed import LOST_ATTITUDE_DEG, RATE_OFFSET
from polhode.attitude.settings import RATE_KEYS, Propagation
from polhode.core.quantity import Floats
from polhode.core.units import format_duration
from polhode.statistics.spread import varies
from polhode_scenarios.analyses.base import Sample

_LARGE_ERROR = 0.02


def methods(sample: Sample) -> Iterator[str]:
    """Which methods ran."""
    spans = (w["averaged_fraction"][:, 1:] @ np.diff(w["time_s"]) for w in sample.windows())
    first = sample["averaged_fraction"][:, 0] * sample["time_s"][0]
    shares = sum(spans, first) / sample["time_s"][-1]
    averaged = np.mean(shares)
    kinds = {
        "split_steps": "integrated by the splitting method",
        "direct_steps": "integrated directly",
    }
    others = " or ".join(text for n, text in kinds.items() if n in sample and sample[n].any())
    others = others or "followed turn by turn"
    if averaged == 0.0:
        yield f"{others.capitalize()} throughout."
        return
    percent = sample.draws.mean(100 * shares)
    text = str(percent) if percent.error and varies(shares) else f"{percent.value:.4g}"
    yield f"{text} % of the span was averaged, so the phase of the spin is lost."
    if averaged < 0.9999:
        yield f"The rest was {others}."
    if "spin_sense_known" in sample and not sample["spin_sense_known"][:, -1].all():
        yield "The motion crossed the separatrix, so the sense of the spin is unpredictable."


def _took_fast_methods(sample: Sample) -> NDArray[np.bool_]:
    """Which cases were split or averaged at some time."""
    fast = [(window["averaged_fraction"] > 0).any(axis=1) for window in sample.windows()]
    if "split_steps" in sample:
        fast.append(sample["split_steps"] > 0)
    return np.asarray(np.any(fast, axis=0))


def errors(sample: Sample, settings: Propagation) -> Iterator[str]:
    """The estimated errors and the horizon, or why there are none."""
    if settings.error_cases != 0 and "split_steps" in sample:
        unmeasured = not settings.error_cases_among(1)
        if "predictable_until_s" in sample:
            unmeasured = bool(np.isnan(sample["predictable_until_s"]).any())
        if unmeasured and sample["split_steps"].any():
            yield "With splitting, a case keeps its attitude only if its error is measured."
    if not settings.error_cases_among(1):
        if settings.torques or settings.booms == "free":
            yield "Error and chaos were not measured; to measure them, set propagate.error_cases."
        return
    if "predictable_until_s" not in sample:
        return
    every = sample["predictable_until_s"]
    horizon = every[measured := ~np.isnan(every)]
    if not measured.all():
        yield (
            f"Error and chaos were measured in a sample, {len(horizon):,} of {len(every):,} cases, "
            "and are NaN in the others; propagate.error_cases sets how many."
        )
    if len(horizon) and "momentum_error" in sample:
        worst = np.zeros(len(horizon))
        for window in sample.windows():
            claimed = window["time_s"] <= horizon[:, None]
            stated = window["momentum_error"][measured]
            claimed &= np.isfinite(stated)
            # The error only grows, but for single outputs near a deadband's slew: take the last.
            last = stated[np.arange(len(stated)), -1 - claimed[:, ::-1].argmax(axis=1)]
            worst = np.where(claimed.any(axis=1), last, worst)
        bound = "up to " if len(every) > 1 else ""
        until = " while it is predictable" if np.isfinite(horizon).any() else ""
        text = f"Estimated error of the momentum: {bound}{worst.max():.1e} (relative){until}."
        aims = sample.get("propagate.averaging_tolerance", settings.averaging_tolerance_in_use)
        aims = np.broadcast_to(aims, every.shape)[measured]
        fast = _took_fast_methods(sample)[measured]
        exceeded = (worst > aims) & (settings.method == "auto")
        inexact = exceeded | (worst > _LARGE_ERROR)
        if len(missed := aims[exceeded & fast]):
            text += f" The propagate.averaging_tolerance of {missed.min():.2g} was missed."
        if (inexact & fast).any():
            text += ' propagate.method = "direct" is more accurate.'
        # Near its horizon, a direct run's error is the divergence, which no tolerance lessens.
        elif (inexact & np.isinf(horizon))[worst.argmax()]:
            text += " A smaller propagate.tolerance would reduce it."
        yield text
    for window in sample.windows() if "attitude_error_deg" in sample else ():
        lost = (window["attitude_error_deg"] > LOST_ATTITUDE_DEG).any(axis=0)
        if lost.any():
            earliest = " at the earliest" if len(every) > 1 else ""
            yield (
                f"The attitude's estimated error passes {LOST_ATTITUDE_DEG:g} deg after "
                f"{format_duration(window['time_s'][lost][0])}{earliest}; "
                "from then on the quaternion is NaN, and the rates are means over the nutation, "
                "or those of one possible history where a strong torque or a device governs them."
            )
            break
    if np.isfinite(horizon).any():
        yield from _chaos(horizon, len(every), settings, what_lasts(sample))


def what_lasts(sample: Sample) -> Iterator[str]:
    """Which of the rate and the axis stays predictable after the other, in every measured case."""
    if not all(name in sample for name in HORIZONS):
        return
    first, rate, axis = (float(np.nanmin(sample[name])) for name in HORIZONS)
    last = max(rate, axis)
    if last <= first:
        yield "Neither the spin rate nor the axis can be predicted after that."
        return
    lost, kept = ("axis", "spin rate") if rate > axis else ("spin rate", "axis")
    until = "throughout" if np.isinf(last) else f"until {format_duration(last)}"
    if np.isinf(rate) and "rate_error" in sample:
        until += f", with an estimated error of {np.nanmax(sample['rate_error']):.1e} (relative)"
    yield f"It is the {lost} that is lost then. The {kept} stays predictable {until}."


def _chaos(
    horizon: Floats, cases: int, settings: Propagation, lasting: Iterator[str]
) -> Iterator[str]:
    when = f"after {format_duration(horizon.min())}" if horizon.min() else "before the first output"
    if cases > 1:
        yield (
            f"The motion is chaotic in {np.isfinite(horizon).sum():,} of {len(horizon):,} measured "
            f"cases, the earliest {when}. From then on, rely on an ensemble's spread, not one case."
        )
        yield from lasting
        return
    yield f"The motion is chaotic {when}: this history is then one of many possible ones."
    yield from lasting
    key = next(key for key in RATE_KEYS if getattr(settings, key) is not None)
    rate = np.asarray(getattr(settings, key), float).ravel()
    axis = np.abs(rate).argmax()
    if key == "rate_deg_s":
        key += f"[{axis}]"
    sigma = RATE_OFFSET * (np.linalg.norm(rate) or 1.0)
    yield "For the spread of the histories, run an ensemble, with your own uncertainty in the rate:"
    yield "  [sweep]"
    yield "  samples = 64"
    yield f'  random."propagate.{key}" = {{ normal = [{rate[axis]:.9g}, {sigma:.2g}] }}'
