"""Harmonics and intermodulation products: the lines of an oscillation that are not its modes."""

import itertools

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.statistics.spectral_lines import SpectralLines

_MIXING = 10.0  # a line of order n is weaker than its parents by (this x swing)^(n - 1) at least
_MOST_PARENTS = 8


def overtones(lines: SpectralLines, swing: float) -> tuple[NDArray[np.bool_], Floats]:
    """Which lines the stronger ones explain, as sums, differences or sidebands.

    `swing` is the size of the whole oscillation as an angle, in rad. Also gives each line's
    distance from a second-order product with which it may be blended, or 0.
    """
    frequency, sigma = lines.frequency_rad_s, lines.frequency_sigma_rad_s
    amplitude, blend = lines.rms_amplitude, np.zeros(len(frequency))
    overtone, mixing = np.zeros(len(amplitude), bool), min(_MIXING * swing, 1.0)
    parents: list[int] = []
    products = np.zeros((4, 0))  # frequency, its variance, the greatest amplitude, and the order
    for line in np.argsort(-amplitude):
        # Unresolved neighbours pull a frequency by more than the noise does.
        tolerance = 4 * np.sqrt(products[1] + sigma[line] ** 2) + 0.03 * lines.resolution_rad_s
        off, possible = np.abs(products[0] - frequency[line]), amplitude[line] < products[2]
        matches = (off < tolerance) & possible
        merged = (off < lines.resolution_rad_s / 2) & possible & (products[3] == 2)
        blend[line] = off[merged].max(initial=0.0)
        # A line whose frequency drifts as it decays has sidebands.
        beside = np.abs(frequency - frequency[line]) < lines.resolution_rad_s
        overtone[line] = matches.any() or np.any(beside & (amplitude[line] < 0.02 * amplitude))
        overtone[line] |= amplitude[line] < swing**3 * amplitude.max()  # lost among higher orders
        if overtone[line] or len(parents) == _MOST_PARENTS:
            continue
        parents.append(int(line))
        signed = np.concatenate([frequency[parents], -frequency[parents]])
        for others in (1, 2, 3):
            choices = itertools.combinations_with_replacement(range(len(signed)), others)
            chosen = np.array(list(choices))
            members = np.array(parents * 2)[chosen]
            sums = np.abs(frequency[line] + signed[chosen].sum(axis=1))
            variance = (sigma[line] + sigma[members].sum(axis=1)) ** 2
            weight = np.sqrt(amplitude[members] / amplitude.max()).prod(axis=1)
            new = [
                sums,
                variance,
                amplitude[line] * weight * mixing**others,
                np.full(len(sums), others + 1),
            ]
            products = np.concatenate([products, new], axis=1)
    return overtone, blend
