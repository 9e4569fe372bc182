"""The constants of one case, as the rows that the bindings pack and the kernels read."""

from typing import Any, NamedTuple

from polhode_engine.block import Floats, get, get_vector
from polhode_engine.jit import kernel
from polhode_engine.lanes import Real
from polhode_engine.vectors import Vec3

INERTIA = 0  # 3 principal moments I, slug included
SLUG = 3  # J; 0 without a damper
VISCOSITY = 4  # delta
RELAXATION = 5  # delta / J
HAS_SLUG = 6  # 1 or 0
INVERSE_SHELL = 7  # 3: 1 / (I - J)
GYROSCOPIC = 10  # 3: I2 - I3, and so on round
DIPOLE = 13  # 3
EDDY = 16  # 3 x 3
TOLERANCE = 25
AVERAGING_TOLERANCE = 26
AXES = 27  # 3 x 3: each principal axis in the body frame
PANELS = 36  # then PANEL_ROWS for each panel

NORMAL = 0  # 3: n
SHEAR_ARM = 3  # 3: sigma_t A r
PRESSURE_ARM = 6  # 3: A r x n
REEMISSION = 9  # sigma_n S
REFLECTION = 10  # 2 - sigma_n - sigma_t
ARM = 11  # 3: r, from the centre of mass
ABSORBING_AREA = 14  # A (1 - specular)
SPECULAR = 15
DIFFUSE = 16
LEAST_INFLOW = 17  # n . u above which the panel is in the flow: 0, but see `torques.kinks`
LEVERAGE = 18  # the size of both arms together
PANEL_ROWS = 19

# An error in the rate goes on turning the attitude, so it counts this many times more.
RATE_WEIGHT = 100.0
# Stands in for the size of the rate when a body is at rest; about a thousandth of an orbital rate.
RATE_FLOOR = 1e-6


class Craft(NamedTuple):
    """A block of those rows, and the `switches` of the torques that act."""

    like: Real
    rows: Floats
    panel_end: int
    torques: Any


@kernel
def constant(craft: Craft, row: int) -> Real:
    """One row."""
    return get(craft.like, craft.rows, row)


@kernel
def triple(craft: Craft, row: int) -> Vec3:
    """Three rows."""
    return get_vector(craft.like, craft.rows, row, 3)
