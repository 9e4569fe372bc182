"""The Earth's constants, from WGS 84 (J2 from its gravity model, EGM96)."""

MU = 3.986004418e14  # m3/s2
RADIUS = 6378137.0  # m, at the equator
ROTATION = 7.292115e-5  # rad/s
J2 = 1.08262668e-3

# The bodies that perturb an orbit about it, from the JPL ephemeris DE430.
SUN_MU = 1.32712440042e20  # m3/s2
MOON_MU = 4.902800066e12
