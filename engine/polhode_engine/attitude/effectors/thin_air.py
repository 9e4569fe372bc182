"""Whether the aerodynamic torque can be skipped, as it can over most of an eccentric orbit."""

from polhode_engine.algebra.block import Floats
from polhode_engine.algebra.lanes import Mask, Real
from polhode_engine.algebra.vectors import Vec3, norm
from polhode_engine.attitude import layout
from polhode_engine.attitude.effectors.booms import plus_area_moment
from polhode_engine.attitude.environment import max_density
from polhode_engine.attitude.parameters import Parameters, constant, panel_end
from polhode_engine.compiler.jit import kernel

_FASTEST = 11.7e3  # m/s through the air: escape, against the Earth's turning
_NEGLIGIBLE = 0.03  # of the tolerance


@kernel
def air_is_significant(params: Parameters, interval: Floats, rate: Vec3, step: Real) -> Mask:
    """Whether a bound on what the air does in a step comes anywhere near the tolerance."""
    area_moment = params.like
    for panel in range(layout.PANELS, panel_end(params), layout.PANEL_ROWS):
        area_moment += constant(params, panel + layout.AREA_MOMENT)
    torque = (
        (2.0 * _FASTEST**2) * max_density(interval, step) * plus_area_moment(params, area_moment)
    )
    change = layout.RATE_WEIGHT * step * torque * constant(params, layout.INVERSE_SHELL + 2)
    return change >= _NEGLIGIBLE * constant(params, layout.TOLERANCE) * norm(rate)
