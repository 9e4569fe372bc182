"""The rows of an environment table. Vectors take three rows each and are in GCRS axes.

A table is `[channel, power, interval]`: on each interval, a cubic in the fraction of it elapsed.
"""

POSITION = 0  # m, from the Earth's centre
AIRSPEED = 3  # m/s, the velocity through air that turns with the Earth
LOG_DENSITY = 6  # natural logarithm of kg/m3
FIELD = 7  # T
SUN = 10  # m, from the Earth's centre
CHANNELS = 13
