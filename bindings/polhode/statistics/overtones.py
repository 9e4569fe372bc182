"""Which tones of a nonlinear oscillation are not its modes."""

import itertools

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.statistics.spectral_lines import Tones

_MIXING = 10.0  # a tone of order n is weaker than its parents by (this x swing)^(n - 1) at least
_MOST_PARENTS = 8


def overtones(tones: Tones, swing: float) -> tuple[NDArray[np.bool_], Floats]:
    """Which tones the stronger ones explain, as their sums and differences or as their skirts.

    `swing` is the size of the whole oscillation as an angle, in rad. Also gives, for each tone, how
    far off a plain sum or difference lies that it may have merged with, or 0.
    """
    frequency, sigma = tones.frequency_rad_s, tones.frequency_sigma_rad_s
    strength, blend = tones.strength, np.zeros(len(frequency))
    overtone, mixing = np.zeros(len(strength), bool), min(_MIXING * swing, 1.0)
    parents: list[int] = []
    mixes = np.zeros((4, 0))  # frequency, its variance, the greatest strength, and the order
    for tone in np.argsort(-strength):
        # Unresolved neighbours pull a frequency by more than the noise does.
        reach = 4 * np.sqrt(mixes[1] + sigma[tone] ** 2) + 0.03 * tones.cell_rad_s
        off, possible = np.abs(mixes[0] - frequency[tone]), strength[tone] < mixes[2]
        mixed = (off < reach) & possible
        merged = (off < tones.cell_rad_s / 2) & possible & (mixes[3] == 2)
        blend[tone] = off[merged].max(initial=0.0)
        # A line whose frequency drifts as it decays has a skirt.
        beside = np.abs(frequency - frequency[tone]) < tones.cell_rad_s
        overtone[tone] = mixed.any() or np.any(beside & (strength[tone] < 0.02 * strength))
        overtone[tone] |= strength[tone] < swing**3 * strength.max()  # lost among higher orders
        if overtone[tone] or len(parents) == _MOST_PARENTS:
            continue
        parents.append(int(tone))
        signed = np.concatenate([frequency[parents], -frequency[parents]])
        for others in (1, 2, 3):
            choices = itertools.combinations_with_replacement(range(len(signed)), others)
            chosen = np.array(list(choices))
            members = np.array(parents * 2)[chosen]
            sums = np.abs(frequency[tone] + signed[chosen].sum(axis=1))
            variance = (sigma[tone] + sigma[members].sum(axis=1)) ** 2
            weight = np.sqrt(strength[members] / strength.max()).prod(axis=1)
            new = [
                sums,
                variance,
                strength[tone] * weight * mixing**others,
                np.full(len(sums), others + 1),
            ]
            mixes = np.concatenate([mixes, new], axis=1)
    return overtone, blend
