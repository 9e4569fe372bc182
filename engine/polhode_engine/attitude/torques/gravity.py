"""The gravity gradient of a point-mass Earth."""

from polhode_engine.attitude.craft import INERTIA, Craft, triple
from polhode_engine.attitude.sky import Sky
from polhode_engine.jit import kernel
from polhode_engine.lanes import sqrt
from polhode_engine.orbit import earth
from polhode_engine.vectors import Vec3, cross, dot


@kernel
def gravity_gradient(craft: Craft, sky: Sky, rate: Vec3) -> Vec3:
    """3 mu / r^5 (r x I r)."""
    squared = dot(sky.position, sky.position)
    scale = 3.0 * earth.MU / (squared * squared * sqrt(squared))
    return scale * cross(sky.position, triple(craft, INERTIA) * sky.position)
