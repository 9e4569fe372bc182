"""Whether a B-dot controller was sampled too slowly for the spin, in words."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from polhode.spacecraft.magnetorquers import BDot
from polhode_scenarios.analyses.base import Sample

_GROWTH = 1.01  # of the rate; a smaller change is not called a spin-up
# In the axes of a body that nutates, the field turns at up to twice the rate.
_NUTATING = 0.5


def sampling(sample: Sample, controller: BDot) -> Iterator[str]:
    """The dipole lags the field by (1 + duty) / 2 periods, and past 90 deg it drives the spin."""
    if "spin_rate_deg_s" not in sample:
        return
    start, end = sample["spin_rate_deg_s"][:, [0, -1]].T
    period = sample.get("spacecraft.b_dot.period_s", controller.period_s)
    duty = sample.get("spacecraft.b_dot.duty", controller.duty)
    fastest = np.broadcast_to(180.0 / (period * (1.0 + duty)), end.shape)
    grew = end > _GROWTH * start
    if "energy_j" in sample:  # which, unlike the rate, does not swing with the nutation
        grew = sample["energy_j"][:, -1] > _GROWTH**2 * sample["energy_j"][:, 0]
    spun_up = grew & (end > _NUTATING * fastest)
    still_fast = ~spun_up & (end > fastest)
    remedy = "Shorten spacecraft.b_dot.period_s."
    if len(end) == 1:
        cause = f"at this period and duty it can drive a spin above {fastest[0]:.3g} deg/s"
        cause += ", and a tumble from half that rate"
        if spun_up[0]:
            yield f"B-dot is sampled too slowly, and spun the spacecraft up: {cause}. {remedy}"
        elif still_fast[0]:
            yield f"B-dot is sampled too slowly to stop this spin: {cause}. {remedy}"
        return
    if spun_up.any():
        yield (
            f"B-dot spun the spacecraft up in {_share(sample, spun_up)}, "
            f"because it is sampled too slowly for their spin. {remedy}"
        )
    if still_fast.any():
        yield f"B-dot is sampled too slowly to stop the spin in {_share(sample, still_fast)}."


def _share(sample: Sample, cases: NDArray[np.bool_]) -> str:
    if sample.draws.exact:
        return f"{cases.sum():,} of the {len(cases):,} cases"
    return f"{sample.draws.percent(cases)} % of the cases"
