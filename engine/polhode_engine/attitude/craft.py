"""The constants of one case, as the rows that the bindings pack and the kernels read."""

from typing import Any, NamedTuple

from polhode_engine.algebra.block import Fields, Floats, get, get_vector
from polhode_engine.algebra.lanes import Real
from polhode_engine.algebra.vectors import Vec3
from polhode_engine.compiler.jit import kernel

_body = Fields()
INERTIA = _body.add(3)  # principal moments I, slug included
SLUG = _body.add()  # J; 0 without a damper
VISCOSITY = _body.add()  # delta
RELAXATION = _body.add()  # delta / J
HAS_SLUG = _body.add()  # 1 or 0
INVERSE_SHELL = _body.add(3)  # 1 / (I - J)
GYROSCOPIC = _body.add(3)  # I2 - I3, and so on round
DIPOLE = _body.add(3)
EDDY = _body.add(9)  # 3 x 3
TOLERANCE = _body.add()
AVERAGING_TOLERANCE = _body.add()
INVERSE_CARRIER = _body.add(3)  # 1 / (I - J + L), of the free motion between kicks
LOCKED_SLUG = _body.add()  # L, the share of J that turns with the body there
TURN = _body.add()  # the most that the body turns between kicks
WARY = _body.add()  # 1 if averaging may take only slight nutation, and only until it first fails
# A twin is a copy of a case with other values here, which shows the error of the method.
TWIN = _body.add()  # its number; 0 for the case itself
SLEEPERS = _body.add()  # how many of the rows after this one wait for it to be handed over
STRIDE = _body.add()  # multiplies the steps of averaging
TORQUE_FACTOR = _body.add()
DOUBT = _body.add()  # 1 if what averaging leaves out is to be added, at its estimated size
AXES = _body.add(9)  # 3 x 3: each principal axis in the body frame
PANELS = _body.size  # then PANEL_ROWS for each panel

_panel = Fields()
NORMAL = _panel.add(3)  # n
SHEAR_ARM = _panel.add(3)  # sigma_t A r
PRESSURE_ARM = _panel.add(3)  # A r x n
REEMISSION = _panel.add()  # sigma_n S
REFLECTION = _panel.add()  # 2 - sigma_n - sigma_t
ARM = _panel.add(3)  # r, from the centre of mass
ABSORBING_AREA = _panel.add()  # A (1 - specular)
SPECULAR = _panel.add()
DIFFUSE = _panel.add()
LEAST_INFLOW = _panel.add()  # the n . u above which it is in the flow; see `torques.kinks`
LEVERAGE = _panel.add()  # the size of both arms together
SHEAR = _panel.add()  # sigma_t
SPREAD = _panel.add(6)  # two edges times sqrt(A / 12), whose squares sum to its second moment
PANEL_ROWS = _panel.size

# A tabulated surface takes the place of one panel, whose LEVERAGE is that of the whole.
CENTRE = PANELS + ARM  # of mass, in the body frame
AIR_GAIN = PANELS + REFLECTION  # on the density
AIR_SPLINE, LIGHT_SPLINE = PANELS + SPECULAR, PANELS + DIFFUSE  # their first rows
# With spin damping, three splines follow the air's: the torque for a rate about each axis.
AIR_PUSH, LIGHT_PUSH = PANELS + NORMAL, PANELS + NORMAL + 1  # the most acceleration per pressure

# An error in the rate goes on turning the attitude, so it counts this many times more.
RATE_WEIGHT = 100.0
# Stands in for the size of the rate when a body is at rest; about a thousandth of an orbital rate.
RATE_FLOOR = 1e-6


class Craft(NamedTuple):
    """A block of those rows, and the `switches` of the torques that act, then any splines."""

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
