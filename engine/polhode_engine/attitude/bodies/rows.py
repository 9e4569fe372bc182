"""A hub with hinged booms, as rows. Vectors are in body axes.

The hub is all that is rigid, with each boom's mass at its root. Positions are from its centre.
"""

from typing import NamedTuple

from polhode_engine.algebra.block import Fields, Floats


class MultibodyRows(NamedTuple):
    """Arrays with the cases first, or blocks for the lanes."""

    model: Floats
    state: Floats
    motion: Floats


# The model: what only an event changes, or a boom that is paying out.
_hub = Fields()
MASS = _hub.add()  # of the whole spacecraft
INERTIA = _hub.add(6)  # xx, yy, zz, yz, xz, xy; without the slug
SLUG = _hub.add()  # J
RELAXATION = _hub.add()  # delta / J
# The part of the mass matrix that the booms' directions leave alone; see `hinged_booms.prepare`.
BASE_MASS, BASE_FIRST, BASE_INERTIA = _hub.add(), _hub.add(3), _hub.add(6)
CENTRE = _hub.add(3)  # of the hub, in the body frame
FIRST_BOOM = _hub.size  # then BOOM_ROWS for each boom, and the spacecraft as `mass.rows` has it

_boom = Fields()
ROOT = _boom.add(3)  # r
FIRST = _boom.add()  # p; 0 for a stub that is part of the hub
SECOND = _boom.add()  # Q = q - y; 0 for such a stub
ISOTROPIC = _boom.add()  # y
FIRST_RATE = _boom.add()  # dp/dt
INVERSE_SECOND = _boom.add()  # 1 / Q, or 0
LAG, SQRT_REDUCED = _boom.add(), _boom.add()  # p / Q and p / sqrt(Q), by `prepare`
DAMPING, GIVEN_DAMPING = _boom.add(), _boom.add()
REMAINING = _boom.add()  # the length of the design that no break has cut off
STOWED = _boom.add()  # how much of it lay at the root at the time SINCE
SINCE = _boom.add()
SPEED, TARGET = _boom.add(), _boom.add()  # of paying out, and what is stowed when it stops
WHOLE = _boom.add(4)  # the moments of all that is left, about the design's inner end
BOOM_ROWS = _boom.size

# The state: the hub's rows, and then BOOM_STATE rows for each boom.
MOMENTUM, ATTITUDE, SLUG_RATE = 0, 3, 7  # h, about the centre of mass; the slug's rate in space
HUB_STATE, BOOM_STATE = 10, 6
DIRECTION, BOOM_MOMENTUM = 0, 3  # u; l, the boom's angular momentum about its root

# The motion, which follows from the state.
_motion = Fields()
RATE = _motion.add(3)  # w
VELOCITY = _motion.add(3)  # V, of the hub's centre, seen from the centre of mass
# The mass matrix is [L B; B' A]. Each inverse is six cofactors and one over the determinant.
INVERSE_LINEAR = _motion.add(7)  # of L
COUPLING = _motion.add(9)  # the columns of C, which is L's cofactors times B
INVERSE_ANGULAR = _motion.add(7)  # of A - B' L^-1 B
HUB_MOTION = _motion.size  # then each boom's v, the rate of change of u in space

# What is recorded beside a rigid body's columns: these, then BOOM_OUTPUTS for each boom.
_output = Fields()
OUTPUT_MOMENTUM, OUTPUT_ENERGY, OUTPUT_INERTIA = _output.add(3), _output.add(), _output.add(6)
HUB_OUTPUTS = _output.size
OUTPUT_STOWED, OUTPUT_REMAINING, BOOM_OUTPUTS = 3, 4, 5  # after the direction
