"""The block that holds the cases being solved: inputs, working values and results.

The caller fills it once. Only swept rows are fed in for each case, and only wanted rows tapped.
"""

# Inputs. Moments are a mass, a first moment about ORIGIN, and a tensor (see `tensors`).
ORIGIN = 0
FIXED_MOMENTS = 3
FUEL_MOMENTS = 13
FUEL_FRACTION = 23
NOMINAL_AXIS = 24
START_AXIS = 27

# Results.
MASS = 30
CM = 31
INERTIA = 34
SPIN_AXIS = 40
CONING_TANGENT = 43
OUTER_ROUNDS = 44
INNER_ROUNDS = 45
STATUS = 46

# Working values: the hub's mass, centre and tensor; then the state of Newton's method.
HUB = 47
FRAME = 57
SHIFT = 66
ACTIVE = 68

# Each boom has BOOM_ROWS, from FIRST_BOOM on. Inputs:
FIRST_BOOM = 69
ROOT = 0
STOWED = 3
LENGTH = 4
# Its mass, stowed part included, and the integrals of x, x^2 and y^2 over it; x is along the boom.
BOOM_MASS = 5
FIRST_MOMENT = 6
SECOND_MOMENT = 7
RADIAL_MOMENT = 8
BOOM_CM = 9
ARM = 10  # the root, from the centre of mass that the spacecraft has with its booms wound in
DIRECTION = 13
BOOM_ROWS = 16

# Each segment has SEGMENT_ROWS, after the booms.
IS_SPHERE = 0
SEGMENT_LENGTH = 1
MEAN_DENSITY = 2
RADIUS = 3
SEGMENT_ROWS = 4

# Columns of the integer table `booms`.
FIRST_SEGMENT = 0
SEGMENTS = 1
VARIES = 2
