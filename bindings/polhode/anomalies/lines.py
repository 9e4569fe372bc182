"""Matches the lines of a ringing spacecraft to the modes that each cell predicts.

Any line may be any mode, or a stray that is none, and no mode need be seen. Strong lines go first,
and each match sharpens the place and the parameters for the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.belief import Fit
from polhode.core.quantity import Floats
from polhode.estimation.ringing import Lines

_STRAY_DENSITY = 0.1  # a fifth of weak lines, spread over twice the spin rate
_STRONG_SHARE = 0.25  # of the strongest line's amplitude
_STRONG_SIGMA = 50.0
_SURE = 0.95
# The lines' shifts with amplitude share a sign, and so do not average out as their sigmas would
# have it. This much more of (swing squared x frequency) allows for that; fitted to simulated MMS.
_SHARED_SHIFT = 0.35


@dataclass(frozen=True)
class SeenLines:
    """`[case, line]`, strongest first and padded with NaN."""

    ratio: Floats
    sigma: Floats
    strong: NDArray[np.bool_]
    """Too strong to be a stray: a break that cannot explain it does not fit."""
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
    seen: SeenLines, case: NDArray[np.intp], found: Fit, modes: slice, doubt: Floats
) -> None:
    """Take the lines into `found`, whose columns `modes` are frequencies with that `doubt`."""
    waiting, belief = np.isfinite(seen.ratio[case]), found.belief
    gaps = abs(np.diff(belief.mean[:, modes], prepend=np.inf, append=np.inf))
    gap = np.minimum(gaps[:, :-1], gaps[:, 1:])
    for sure in (_SURE, 0.0):  # a line that could be several modes waits for the others
        for line in range(waiting.shape[1]):
            cells = np.flatnonzero(waiting[:, line])
            own = case[cells], line
            # Two modes in opposite phase blend into a line that lies outside both.
            blended = 2 * gap[cells] * np.exp(-((gap[cells] / seen.blend[own][:, None]) ** 4))
            noise = seen.sigma[own][:, None] ** 2 + blended**2
            effects = belief.effects[cells, modes]
            variance = np.vecdot(effects, effects) + noise + doubt[cells]
            misfit = (seen.ratio[own][:, None] - belief.mean[cells, modes]) ** 2 / variance
            log_density = -(misfit + np.log(2 * np.pi * variance)) / 2 - np.log(gap.shape[1])
            stray = np.where(seen.strong[own], -np.inf, np.log(_STRAY_DENSITY))
            choices = np.column_stack([log_density, stray])
            total, best = np.logaddexp.reduce(choices, axis=1), choices.argmax(axis=1)
            decided = np.exp(choices.max(axis=1) - total) >= sure
            found.log_likelihood[cells[decided]] += total[decided]
            waiting[cells[decided], line] = False

            hit = np.flatnonzero(decided & (best < gap.shape[1]))
            matched, mode = cells[hit], best[hit]
            sharp, blurred = noise[hit, mode], noise[hit, mode] + doubt[matched, mode]
            belief.observe(matched, modes.start + mode, seen.ratio[own][hit], blurred)
            found.chi_squared[matched] += misfit[hit, mode] - 1  # less what a true line has
            found.blur[matched] += np.log(blurred / sharp) / 2
            found.weights[matched, modes.start + mode] += 1 / sharp
    np.maximum(found.chi_squared, 0.0, out=found.chi_squared)
