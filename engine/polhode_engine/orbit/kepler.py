"""Motion on a fixed ellipse."""

import math

import numpy as np

from polhode_engine.algebra.block import Floats
from polhode_engine.compiler.jit import entry, subroutine
from polhode_engine.orbit.earth import MU


@subroutine
def eccentric_anomaly(mean_anomaly: float, e: float) -> tuple[float, float]:
    """Sine and cosine of the E that solves Kepler's equation, E - e sin E = M."""
    mean = mean_anomaly - math.tau * np.rint(mean_anomaly / math.tau)
    anomaly = mean if e < 0.5 else mean + math.copysign(0.85 * e, mean)
    sine = cosine = change = 0.0
    for _ in range(50):
        sine, cosine = math.sin(anomaly), math.cos(anomaly)
        excess, slope = anomaly - e * sine - mean, 1.0 - e * cosine
        change = -excess * slope / (slope * slope - 0.5 * excess * e * sine)  # Halley's step
        if abs(change) < 1e-5 * slope:  # what remains after this step is of order its cube
            break
        anomaly += change
    shrink = 1.0 - 0.5 * change * change
    return sine * shrink + cosine * change, cosine * shrink - sine * change


@entry
def kepler_states(
    a: float,
    e: float,
    axes: Floats,
    mean_anomaly: Floats,
    states: Floats,
) -> None:
    """Fill `states[6, n]`. `axes` holds the unit vectors to perigee and a quarter turn past it."""
    minor = math.sqrt(1.0 - e * e)
    speed = math.sqrt(MU / a)
    for k in range(len(mean_anomaly)):
        sine, cosine = eccentric_anomaly(mean_anomaly[k], e)
        rate = speed / (1.0 - e * cosine)
        for axis in range(3):
            along, across = axes[0, axis], minor * axes[1, axis]
            states[axis, k] = a * ((cosine - e) * along + sine * across)
            states[3 + axis, k] = rate * (cosine * across - sine * along)
