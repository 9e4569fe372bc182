"""Which row of each array holds what. Measurements run along the last axis."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int16]

PADDING = 16  # spare columns after the last measurement, so that the widest lanes can overrun it

# A table of measurements. SIGHT is the GPS satellite less the spacecraft; vectors are inertial.
QUATERNION, RATE_BODY, SIGHT, SIGHT_VELOCITY, TIME = 0, 4, 7, 10, 13
FILTER_ROWS = 14  # the filter reads no further
POSITION, VELOCITY, SATELLITE_DRIFT = 14, 17, 20
TABLE_ROWS = 21

# The filter takes measurements in groups, counted from the start of the arc, so that no sum
# depends on where the data was cut. A group is stretched to finish an epoch that shares a clock.
GROUP, LONGEST_GROUP = 512, 768

# The work array for one group: range-rate residuals at the prior, and their gradients.
RESIDUAL, GRADIENT, WEIGHT, COLUMN, OWN_GRADIENT, ERROR, SPARE = 0, 1, 4, 5, 6, 9, 10
WORK_ROWS = 11

# Sums over measurements, of w h h' (xx xy xz yy yz zz), w h y, w y y, w, and 1 where w > 0.
INFORMATION, PROJECTION, SQUARES, WEIGHTS, USED = 0, 6, 9, 10, 11
SUMS = 12

# A point of the history: its time, that measurement's residual, gradient and weight, and the sums.
MARK_TIME, MARK_MEASUREMENT, MARK_SUMS = 0, 1, 6
MARK_ROWS = MARK_SUMS + SUMS

# What else the filter remembers.
SEEN, SCREENED, ALONE, CLOCKS, NOISE = range(5)
TALLIES = 5
