"""What the spin and the pointing did in a propagation, in words."""

from collections.abc import Iterator

import numpy as np

from polhode.attitude.settings import Propagation
from polhode.core.geometry import angle_between, sky_angles_deg, sky_direction
from polhode.core.quantity import Floats
from polhode.core.units import format_duration
from polhode.statistics.directions import CONE_PERCENT, POINTING_KEYS, Cone
from polhode.statistics.spread import LEAST_ANGLE_DEG, spread_in_words, varies
from polhode_scenarios.analyses.base import Sample


def motion(sample: Sample, settings: Propagation) -> Iterator[str]:
    """What the spin and the pointing did in one case."""
    spin, nutation = sample["spin_rate_deg_s"][0], sample["nutation_deg"][0]
    start, end = spin[[0, -1]]
    span = float(settings.output_times()[-1])
    spins = (window["spin_rate_deg_s"] for window in sample.windows())
    extremes = np.array([(some.min(), some.max()) for some in spins])
    yield (
        f"Over {format_duration(span)}, the spin rate goes from {start:.5g} to {end:.5g} deg/s "
        f"(at the outputs, least {extremes.min():.5g}, greatest {extremes.max():.5g})."
    )
    before, after = nutation[[0, -1]].round(12)  # hides the rounding error of a pure spin
    yield f"The nutation goes from {before:.3g} to {after:.3g} deg."
    if settings.spin_period_s is not None:
        yield f"The spin period goes from {360 / start:.6g} to {360 / end:.6g} s."
    first, last = sample["momentum_n_m_s"][0, [0, -1]]
    if settings.torques and first.any():  # at rest it has no direction
        place = ""
        if settings.ra_deg is not None:
            place = ", at RA {:.2f}, Dec {:z.2f} deg".format(*sky_angles_deg(last))
        turn = np.degrees(angle_between(first, last))
        yield f"The momentum ends {turn:.4g} deg from where it began{place}."


def spread_of_motion(sample: Sample, settings: Propagation) -> Iterator[str]:
    """The spread over many cases. The pointing comes first if it is dispersed."""
    draws, span = sample.draws, format_duration(float(settings.output_times()[-1]))
    dispersed = any(name.startswith(POINTING_KEYS) for name in sample)
    pointing = list(_pointing(sample, span)) if dispersed or settings.ra_deg is not None else []
    if dispersed:
        yield from pointing
    ends = {"spin rate": ("spin_rate_deg_s", "deg/s"), "nutation": ("nutation_deg", "deg")}
    if settings.spin_period_s is not None:
        ends["spin period"] = ("spin_period_s", "s")
    finals = [(text, sample[n][:, -1], units) for text, (n, units) in ends.items() if n in sample]
    changing = [final for final in finals if varies(final[1], LEAST_ANGLE_DEG)]
    for text, values, units in changing or finals[:1]:
        yield f"After {span}, the {text} {spread_in_words(values, draws, units)}."
    if not dispersed:
        yield from pointing
    first, last = sample["momentum_n_m_s"][:, 0], sample["momentum_n_m_s"][:, -1]
    if settings.torques and first.any(axis=-1).all():
        turn = np.degrees(angle_between(first, last))
        yield f"The drift of the momentum {spread_in_words(turn, draws, 'deg')}."


def _pointing(sample: Sample, span: str) -> Iterator[str]:
    directions: Floats
    if "momentum_n_m_s" in sample:
        directions = sample["momentum_n_m_s"][:, -1]
    elif "ra_deg" in sample and "dec_deg" in sample:
        directions = sky_direction(sample["ra_deg"][:, -1], sample["dec_deg"][:, -1])
    elif "ra_deg_last" in sample and "dec_deg_last" in sample:
        directions = sky_direction(sample["ra_deg_last"], sample["dec_deg_last"])
    else:
        return
    known = np.linalg.norm(directions, axis=-1) > 0
    if known.sum() > 1:
        cone = Cone.of(directions[known], sample.draws[known])
        if cone.radius_deg.value > LEAST_ANGLE_DEG:
            yield f"After {span}, a pointing cone {cone} holds {CONE_PERCENT} % of the cases."
