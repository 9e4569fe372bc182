"""Matches the lines of a ringing spacecraft to the modes that each cell predicts.

Any line may be any mode, or spurious, and no mode need be seen. Strong lines go first, and each
match updates the place and the parameters for the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.gaussian_state import CellFit
from polhode.core.quantity import Floats
from polhode.estimation.ringing import Lines

_SPURIOUS_DENSITY = 0.1  # a fifth of weak lines, spread over twice the spin rate
_STRONG_SHARE = 0.25  # of the strongest line's amplitude
_STRONG_SIGMA = 50.0
_CONFIDENCE = 0.95
# The lines' shifts with amplitude share a sign, and so do not average out as independent
# errors do. This sigma, over swing squared x frequency, allows for it; fitted to simulated MMS.
_SHARED_SHIFT = 0.35


@dataclass(frozen=True)
class ObservedLines:
    """`[case, line]`, strongest first and padded with NaN."""

    ratio: Floats
    sigma: Floats
    strong: NDArray[np.bool_]
    """Too strong to be spurious: a break that cannot explain it does not fit."""
    blend: Floats
    """The line may be the blend of two modes that are closer than this."""

    @classmethod
    def of(cls, found: Sequence[Lines]) -> Self:
        """From each case's lines."""
        shape = len(found), max(len(lines.frequency_ratio) for lines in found)
        ratio, sigma, blend = np.full((3, *shape), np.nan)
        strong = np.zeros(shape, bool)
        for case, lines in enumerate(found):
            size = np.linalg.norm(lines.amplitude_deg_s, axis=1)
            order, own = np.argsort(-size), (case, slice(len(size)))
            ratio[own] = lines.frequency_ratio[order]
            shift = _SHARED_SHIFT * np.sum((size / lines.spin_rate_deg_s) ** 2) * ratio[own]
            sigma[own] = np.hypot(lines.frequency_ratio_sigma[order], shift)
            clear = size > _STRONG_SIGMA * lines.amplitude_sigma_deg_s
            strong[own] = (clear & (size >= _STRONG_SHARE * size.max(initial=0)))[order]
            blend[own] = lines.resolution_ratio / 2
        return cls(ratio, sigma, strong, blend)


def match_lines(
    lines: ObservedLines,
    case: NDArray[np.intp],
    found: CellFit,
    modes: slice,
    model_variance: Floats,
) -> None:
    """Update `found`, whose columns `modes` are frequencies, with the lines."""
    waiting, state = np.isfinite(lines.ratio[case]), found.state
    gaps = abs(np.diff(state.mean[:, modes], prepend=np.inf, append=np.inf))
    gap = np.minimum(gaps[:, :-1], gaps[:, 1:])
    for confidence in (_CONFIDENCE, 0.0):  # a line that could be several modes waits for the others
        for line in range(waiting.shape[1]):
            cells = np.flatnonzero(waiting[:, line])
            own = case[cells], line
            # Two modes in opposite phase blend into a line that lies outside both.
            blended = 2 * gap[cells] * np.exp(-((gap[cells] / lines.blend[own][:, None]) ** 4))
            noise = lines.sigma[own][:, None] ** 2 + blended**2
            effects = state.effects[cells, modes]
            variance = np.vecdot(effects, effects) + noise + model_variance[cells]
            misfit = (lines.ratio[own][:, None] - state.mean[cells, modes]) ** 2 / variance
            log_density = -(misfit + np.log(2 * np.pi * variance)) / 2 - np.log(gap.shape[1])
            spurious = np.where(lines.strong[own], -np.inf, np.log(_SPURIOUS_DENSITY))
            choices = np.column_stack([log_density, spurious])
            total, best = np.logaddexp.reduce(choices, axis=1), choices.argmax(axis=1)
            decided = np.exp(choices.max(axis=1) - total) >= confidence
            found.log_likelihood[cells[decided]] += total[decided]
            waiting[cells[decided], line] = False

            hit = np.flatnonzero(decided & (best < gap.shape[1]))
            matched, mode = cells[hit], best[hit]
            measured, widened = noise[hit, mode], noise[hit, mode] + model_variance[matched, mode]
            state.update(matched, modes.start + mode, lines.ratio[own][hit], widened)
            found.chi_squared[matched] += misfit[hit, mode] - 1  # less what a true line has
            found.nonlinear_loss[matched] += np.log(widened / measured) / 2
            found.weights[matched, modes.start + mode] += 1 / measured
    np.maximum(found.chi_squared, 0.0, out=found.chi_squared)
