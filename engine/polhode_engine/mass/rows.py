"""The block that holds the cases being solved: inputs, working values and results.

The caller fills it once. Only swept rows are loaded for each case, and only wanted rows copied out.
"""

from polhode_engine.algebra.block import Fields

# Inputs. Moments are a mass, a first moment about ORIGIN, and a tensor (see `tensors`).
_block = Fields()
ORIGIN = _block.add(3)
FIXED_MOMENTS = _block.add(10)
FUEL_MOMENTS = _block.add(10)
FUEL_FRACTION = _block.add()
NOMINAL_AXIS = _block.add(3)
START_AXIS = _block.add(3)

# Results.
MASS = _block.add()
CM = _block.add(3)
INERTIA = _block.add(6)
SPIN_AXIS = _block.add(3)
CONING_TANGENT = _block.add()
OUTER_ROUNDS = _block.add()
INNER_ROUNDS = _block.add()
STATUS = _block.add()

# Working values: the hub's mass, centre and tensor; then the state of Newton's method.
HUB = _block.add(10)
FRAME = _block.add(9)
SHIFT = _block.add(2)
ACTIVE = _block.add()

# Each boom has BOOM_ROWS, from FIRST_BOOM on. Inputs:
FIRST_BOOM = _block.size
_boom = Fields()
ROOT = _boom.add(3)
STOWED = _boom.add()
LENGTH = _boom.add()
# Its mass, stowed part included, and the integrals of x, x^2 and y^2 over it; x is along the boom.
BOOM_MASS = _boom.add()
FIRST_MOMENT = _boom.add()
SECOND_MOMENT = _boom.add()
RADIAL_MOMENT = _boom.add()
BOOM_CM = _boom.add()
ARM = _boom.add(3)  # the root, from the centre of mass with all booms wound in
DIRECTION = _boom.add(3)
BOOM_ROWS = _boom.size

# Each segment has SEGMENT_ROWS, after the booms.
_segment = Fields()
IS_SPHERE = _segment.add()
SEGMENT_LENGTH = _segment.add()
MEAN_DENSITY = _segment.add()
RADIUS = _segment.add()
SEGMENT_ROWS = _segment.size

# Columns of the integer table `booms`.
_table = Fields()
FIRST_SEGMENT = _table.add()
SEGMENTS = _table.add()
VARIES = _table.add()
