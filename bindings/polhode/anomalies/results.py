"""What a search for a damaged boom finds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.core.result import output
from polhode.mass.results import Settled

_TENSOR = ("row", "column")
_GRID = ("booms", "point")


def _optional(units: str, description: str, *dims: str) -> Any:
    return output(units, description, *dims, optional=True)


def _shared(units: str, description: str, *dims: str) -> Any:
    return output(units, description, *dims, shared=True, optional=True)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BreakLocation(Settled):
    """The posterior of the damage, and the mass properties with the likeliest damage."""

    boom: NDArray[np.str_] = output("1", "the likeliest boom, or none if no damage is likelier")
    break_m: Floats = output("m", "median of the break's distance from that boom's root")
    break_interval_m: Floats = output("m", "central 95 % interval of break_m", "bound")
    boom_probability: Floats = output("1", "probability that each boom is damaged", "booms")
    no_break_probability: Floats = output("1", "probability that no boom is damaged")
    misfit_sigma: Floats = output("1", "residual of the best fit, in standard deviations")
    mass_sigma_kg: Floats = output("kg", "1 sigma of the total mass")
    cm_sigma_m: Floats = output("m", "1 sigma of the centre of mass", "xyz")
    inertia_sigma_kg_m2: Floats = output("kg m2", "1 sigma of the inertia tensor", *_TENSOR)
    posterior_break_m: Floats | None = _optional(
        "m", "distances from the root at which posterior_per_m is given", *_GRID
    )
    posterior_per_m: Floats | None = _optional(
        "1/m", "density of a break; its integral is the probability that the boom broke", *_GRID
    )
    axis_only_interval_m: Floats | None = _optional(
        "m", "the 95 % interval without the CM shift", "bound"
    )
    narrowing: Floats | None = _optional(
        "1", "fraction of that interval's width that the CM shift removes"
    )
    variance_share: dict[str, Floats] | None = _optional(
        "1", "share of the break location's variance that comes from"
    )
    limited_by: NDArray[np.str_] | None = _optional(
        "1", "the observation or tolerance with the largest share"
    )

    stuck_probability: Floats | None = _optional("1", "probability that a boom stopped short")
    deployed_m: Floats | None = _optional("m", "median of the length of `boom`, if it is stuck")
    deployed_interval_m: Floats | None = _optional(
        "m", "central 95 % interval of deployed_m", "bound"
    )
    posterior_deployed_m: Floats | None = _optional(
        "m", "lengths at which posterior_stuck_per_m is given", *_GRID
    )
    posterior_stuck_per_m: Floats | None = _optional(
        "1/m", "probability density of a stuck boom's length", *_GRID
    )
    broken_mass_kg: Floats | None = _optional("kg", "total mass, if the boom broke")
    broken_cm_m: Floats | None = _optional("m", "centre of mass, if the boom broke", "xyz")
    broken_inertia_kg_m2: Floats | None = _optional("kg m2", "inertia, if the boom broke", *_TENSOR)
    stuck_mass_kg: Floats | None = _optional("kg", "total mass, if the boom is stuck")
    stuck_cm_m: Floats | None = _optional("m", "centre of mass, if the boom is stuck", "xyz")
    stuck_inertia_kg_m2: Floats | None = _optional(
        "kg m2", "inertia, if the boom is stuck", *_TENSOR
    )

    draw_boom: NDArray[np.str_] | None = _optional(
        "1", "the damaged boom, or none, in equally likely draws from the posterior", "draw"
    )
    draw_break_m: Floats | None = _optional(
        "m", "break location in each draw; NaN if no boom broke", "draw"
    )
    draw_deployed_m: Floats | None = _optional(
        "m", "stuck boom's length in each draw; NaN if none is stuck", "draw"
    )
    draw_keys: NDArray[np.str_] | None = _shared("1", "name of each uncertain key", "key")
    draw_values: Floats | None = _optional(
        "1", "value of each uncertain key in each draw, in its own unit", "draw", "key"
    )

    event_time_s: Floats | None = _optional(
        "s", "fitted time of the event; NaN if the data do not give it"
    )
    forward_cases: NDArray[np.int64] | None = _optional("1", "propagations that the search took")
    frequency_ratio: Floats | None = _optional(
        "1", "frequency of each mode over the spin rate, at the estimate", "mode"
    )
    gyro_time_s: Floats | None = _shared("s", "times of the gyro's samples", "sample")
    gyro_rate_deg_s: Floats | None = _shared("deg/s", "the gyro's readings", "sample", "xyz")
    fitted_gyro_rate_deg_s: Floats | None = _optional(
        "deg/s", "best fit of the gyro's readings", "sample", "xyz"
    )
    sun_pulse_time_s: Floats | None = _shared("s", "times of the sun pulses", "pulse")
    sun_pulse_lag_s: Floats | None = _shared(
        "s", "lag of each sun pulse behind a steady spin", "pulse"
    )
    fitted_sun_pulse_lag_s: Floats | None = _optional(
        "s", "best fit of the sun pulses' lag", "pulse"
    )
    sun_angle_time_s: Floats | None = _shared("s", "times of the Sun angles", "angle")
    sun_angle_deg: Floats | None = _shared("deg", "the measured Sun angle", "angle")
    fitted_sun_angle_deg: Floats | None = _optional("deg", "best fit of the Sun angle", "angle")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BreakTrials(BreakLocation):
    """Simulated breaks, beside the search's estimates."""

    true_boom: NDArray[np.str_] = output("1", "the boom that broke (simulated)")
    true_break_m: Floats = output("m", "true break location (simulated)")
    error_m: Floats = output("m", "estimate minus truth; NaN unless the right boom was named")
    right_boom: NDArray[np.int8] = output("1", "1 if the right boom was named")
    covered: NDArray[np.int8] = output(
        "1", "1 if the right boom was named and its 95 % interval holds the truth"
    )
