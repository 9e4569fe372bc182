"""Mean elements, with J2's secular rates and drag averaged over a revolution.

The shape of an orbit is (a, ex, ey, inclination). The eccentricity vector is measured from the line
along which J2 alone would carry perigee, so a circular orbit is no special case. The angles are the
node, that line's argument, and the mean anomaly counted from that line.
"""

import math
from typing import Literal

import numpy as np

from polhode.core.constants import DAY_S
from polhode.core.quantity import Floats, floats
from polhode.environment.air import Air
from polhode.environment.elements import Elements
from polhode.environment.orbits.base import PerturbedOrbit
from polhode.environment.orbits.integrated import NEGLIGIBLE_RISE, integrated
from polhode.environment.trajectory import Trajectory
from polhode.time.clock import Clock
from polhode_engine.orbit.decay import gauss_rates
from polhode_engine.orbit.earth import J2, MOON_MU, MU, RADIUS, SUN_MU
from polhode_engine.orbit.oblate import oblate_states

_LONGEST_STEP_S = float(DAY_S)
_AIR_SAMPLES = 8  # times within a step: one for each 3-hourly ap of a day
_STEP_DECAY = 0.04  # how far the orbit may decay in one step, in scale heights
_EXTRAPOLATED_M = 20e3  # how far a's trend is followed past the ends, where stencils overhang
_TIDAL_GRADIENT = SUN_MU / 1.496e11**3 + MOON_MU / 3.844e8**3  # 1/s2, at their mean distances
_J3 = 2.5e-6  # in magnitude
# The Sun and the Moon are left out while they cannot turn the orbit by this much. It is small
# because they also move the perigee, and a kilometre there changes the density by a few per cent.
_NEGLIGIBLE_TURN = math.radians(0.01)
# Without a date they have no place in the sky, so a study of a few days may go without them.
_UNDATED_TURN = math.radians(0.05)


class MeanOrbit(PerturbedOrbit):
    """Mean elements with J2 and drag, for design studies and spans that one TLE cannot cover.
    A high orbit also takes the Sun and the Moon, and then needs a date.
    """

    model: Literal["mean"] = "mean"
    """Selects this orbit model."""

    def trajectory(self, clock: Clock, air: Air | None, until_s: float) -> Trajectory:
        inclination, *angles = self.angles()
        shape, start_s = np.array([*self.ellipse(), 0.0, inclination]), self.epoch_s(clock)
        if self._needs_sun_and_moon(clock, until_s):
            clock.require(
                "unless orbit.decay = false, an orbit this high feels the Sun and the Moon, and so"
            )
            return integrated(self, _initial_state(shape, np.array(angles)), clock, air, until_s)
        if (drag := self.drag(clock, air)) is None:
            return without_drag(shape, np.array(angles), start_s)
        span = (start_s, min(until_s, drag.air.covered_until(start_s)))
        motion = with_drag(shape, np.array(angles), span, *drag, self.reentry_m)
        drag.air.require(start_s, min(until_s, motion.end_s))
        return motion

    def _needs_sun_and_moon(self, clock: Clock, until_s: float) -> bool:
        """A stream of measurements has no end, so on a high orbit it always needs them."""
        rate, epoch_s = lunisolar_rate(*self.ellipse()), self.epoch_s(clock)
        if self.decay is False or rate == 0:
            return False
        turn = rate * max(abs(epoch_s), abs(until_s - epoch_s))
        return turn > (_UNDATED_TURN if clock.zero is None else _NEGLIGIBLE_TURN)


def lunisolar_rate(a: float, e: float) -> float:
    """The greatest mean torque of the Sun and the Moon over the orbit's momentum, in rad/s.

    It is zero where the Earth's higher harmonics, which no model here has, do more.
    """
    motion, eta2 = math.sqrt(MU / a**3), 1 - e * e
    rate = 0.75 * _TIDAL_GRADIENT / motion * (1 + 4 * e * e) / math.sqrt(eta2)
    return rate if rate > _J3 * motion * (RADIUS / (a * eta2)) ** 3 else 0.0


def _initial_state(shape: Floats, angles: Floats) -> Floats:
    """The osculating state, at the speed that gives it the energy of the mean orbit.

    Near the perigee of a high ellipse, the theory's own speed would put the period off.
    """
    state = without_drag(shape, angles, 0.0).evaluate(np.zeros(1), np.zeros(1))[:, 0]
    a, e, _, inclination = shape.tolist()
    radius, oblateness = float(np.linalg.norm(state[:3])), MU * J2 * RADIUS**2
    mean_bulge = oblateness * (3 * math.cos(inclination) ** 2 - 1) / (4 * a**3 * (1 - e * e) ** 1.5)
    bulge = oblateness * (1 - 3 * (state[2] / radius) ** 2) / (2 * radius**3)
    speed = math.sqrt(MU * (2 / radius - 1 / a) + 2 * (bulge - mean_bulge))
    return np.concatenate([state[:3], speed / np.linalg.norm(state[3:]) * state[3:]])


def secular_rates(shape: Floats) -> Floats:
    """The rates of the three angles, to second order in J2 (Brouwer, 1959)."""
    a, ex, ey, inclination = shape.tolist()
    eta2, c = 1 - ex * ex - ey * ey, math.cos(inclination)
    eta, c2, gamma = math.sqrt(eta2), c * c, 0.5 * J2 * (RADIUS / (a * eta2)) ** 2

    def second(*rows: tuple[int, int, int]) -> float:
        return gamma**2 * sum(c2**k * (p + q * eta + r * eta2) for k, (p, q, r) in enumerate(rows))

    node = c * (-3 * gamma + 3 / 8 * second((-5, 12, 9), (-35, -36, -5)))
    perigee = 1.5 * gamma * (5 * c2 - 1)
    perigee += 3 / 32 * second((-35, 24, 25), (90, -192, -126), (385, 360, 45))
    anomaly = 1 + 1.5 * gamma * eta * (3 * c2 - 1)
    anomaly += 3 / 32 * eta * second((-15, 16, 25), (30, -96, -90), (105, 144, 25))
    return math.sqrt(MU / a**3) * np.array([node, perigee, anomaly])


def drag_rates(shape: Floats, angles: Floats, times: Floats, air: Air, ballistic: float) -> Floats:
    """The rates of the shape: Gauss's equations, averaged round the orbit and over `times`."""
    a, ex, ey, inclination = shape.tolist()
    e, e_angle = math.hypot(ex, ey), math.atan2(ey, ex)
    # Drag peaks at perigee over this much eccentric anomaly; each time must sample the peak.
    width = math.sqrt(air.scale_height_m / (a * e + air.scale_height_m))
    count = len(times) * min(max(math.ceil(math.tau / (2.5 * width)), 5), 500)
    points = np.arange(count)
    if 2 * a * e > NEGLIGIBLE_RISE * air.scale_height_m:
        rise = a * e * (1 - np.cos(math.tau / count * points))
        points = points[rise < NEGLIGIBLE_RISE * air.scale_height_m]
    anomaly, seconds = floats(math.tau / count * points), times.take(points, mode="wrap")

    elements, states = np.empty((6, len(points))), np.empty((6, len(points)))
    elements.T[:, :5] = a, e, inclination, angles[0], angles[1] + e_angle
    elements[5] = anomaly - e * np.sin(anomaly)
    oblate_states(elements, states)
    density = np.exp(np.minimum(air.approximate(seconds, seconds, states[:3]), 0.0))
    a_rate, along, across, i_rate = gauss_rates(elements, anomaly, states, density)
    e_rate = complex(along, across) * complex(math.cos(e_angle), math.sin(e_angle))
    return np.array([a_rate, e_rate.real, e_rate.imag, i_rate]) / (ballistic * count)


def _perigee(shape: Floats) -> float:
    return float(shape[0] * (1 - math.hypot(shape[1], shape[2])) - RADIUS)


class _MeanMotion(Trajectory):
    """Mean elements at a few hundred times. Between them, the shape and the rates are linear."""

    exact_velocity = False

    def __init__(self, rows: list[tuple[float, Floats, Floats, Floats]], end_s: float) -> None:
        """`end_s` is when the mean perigee reached the re-entry altitude, or inf."""
        columns = (np.array(column).T.copy() for column in zip(*rows, strict=True))
        self.times, self.shapes, self.angles, self.rates = columns
        self.end_s = end_s

    def evaluate(self, seconds: Floats, segment_s: Floats) -> Floats:
        states = np.empty((6, len(seconds)))
        oblate_states(self._mean_elements(np.minimum(seconds, self.end_s)), states)
        states[:, seconds > self.end_s] = np.nan
        return states

    def elements(self, seconds: Floats) -> Elements:
        a, e, inclination, node, argument, _ = self._mean_elements(seconds)
        heights = a * (1 - e) - RADIUS, a * (1 + e) - RADIUS
        return Elements(*heights, inclination, node % math.tau, argument % math.tau)

    def reentry(self, reentry_m: float, until_s: float) -> float:
        if self.end_s <= 0:
            return self.end_s
        return super().reentry(reentry_m, until_s)

    def _mean_elements(self, seconds: Floats) -> Floats:
        """Rows of a, e, inclination, node, argument of perigee and mean anomaly."""
        k = np.clip(np.searchsorted(self.times, seconds) - 1, 0, len(self.times) - 2)
        since = seconds - self.times[k]
        part = since / np.diff(self.times)[k]
        changes = np.diff(self.shapes)
        beyond = (_EXTRAPOLATED_M / np.maximum(np.abs(changes[0]), 1e-9))[k]
        part = np.clip(part, -beyond, 1 + beyond)
        a, ex, ey, inclination = self.shapes.take(k, 1) + part * changes.take(k, 1)
        mean_rates = self.rates.take(k, 1) + 0.5 * part * np.diff(self.rates).take(k, 1)
        node, line, anomaly = self.angles.take(k, 1) + since * mean_rates
        e_angle = np.arctan2(ey, ex)
        e = np.sqrt(ex * ex + ey * ey)
        return np.array([a, e, inclination, node, line + e_angle, anomaly - e_angle])


def without_drag(shape: Floats, angles: Floats, start_s: float) -> _MeanMotion:
    """The motion without drag, which holds at all times."""
    rates = secular_rates(shape)
    rows = [(start_s + step, shape, angles + step * rates, rates) for step in (0.0, 1.0)]
    return _MeanMotion(rows, math.inf)


def with_drag(
    shape: Floats,
    angles: Floats,
    span_s: tuple[float, float],
    air: Air,
    ballistic: float,
    reentry_m: float,
) -> _MeanMotion:
    """The motion over a span, or until perigee reaches `reentry_m`, by the midpoint rule."""
    time, stop = span_s
    rates, fractions = secular_rates(shape), (np.arange(_AIR_SAMPLES) + 0.5) / _AIR_SAMPLES
    rows = [(time, shape, angles, rates)]
    drag = drag_rates(shape, angles, np.full(_AIR_SAMPLES, time), air, ballistic)
    while len(rows) == 1 or (time < stop and _perigee(shape) > reentry_m):
        step = min(_step(shape, drag, air.scale_height_m), max(stop - time, 1e-3))
        # The last step's rates are good enough to find this one's middle.
        middle, times = shape + 0.5 * step * drag, time + step * fractions
        drag = drag_rates(middle, angles + 0.5 * step * rates, times, air, ballistic)
        step = min(step, 4 * _step(shape, drag, air.scale_height_m))  # if the drag has jumped
        time, shape = time + step, shape + step * drag
        before, rates = rates, secular_rates(shape)
        angles = angles + 0.5 * step * (before + rates)
        rows.append((time, shape, angles, rates))
    return _MeanMotion(rows, time if _perigee(shape) <= reentry_m else math.inf)


def _step(shape: Floats, drag: Floats, scale_height_m: float) -> float:
    """A step over which the drag changes by a few per cent."""
    scale_height_m = min(max(scale_height_m, 5e3), 50e3)
    length = shape[0] * math.hypot(shape[1], shape[2]) + scale_height_m
    probe = 1e-3 * scale_height_m / max(abs(drag[0]), 1e-9)
    perigee_rate = abs(_perigee(shape + probe * drag) - _perigee(shape)) / probe
    relative_rate = max(perigee_rate / scale_height_m, abs(drag[0]) / length)
    return float(_STEP_DECAY / max(relative_rate, _STEP_DECAY / _LONGEST_STEP_S))
