"""When swinging booms may be frozen for the fast methods, and when they must swing again."""

import numpy as np
from numpy.typing import NDArray

from polhode.attitude import perturbed
from polhode.attitude.bodies import Bodies
from polhode.attitude.boom_surfaces import swing_per_pressure
from polhode.core.geometry import cross, dot, norm, times
from polhode.core.quantity import Floats, floats
from polhode.environment.atmosphere import Atmosphere, ExponentialAtmosphere
from polhode.environment.orbits import Orbit
from polhode.plausibility.drag import average_density_kg_m3
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress
from polhode_engine.attitude.bodies import rows as body_rows
from polhode_engine.attitude.sunlight import PRESSURE_AT_1_AU
from polhode_engine.orbit import earth

_LOOK_INTERVAL_RAD = 3000.0  # of spin, or this share of the time so far:
_LOOK_SHARE = 0.05
_LOOKS_WHILE_FROZEN = 8  # over the span, after first ones that each wait this many times longer
_SHORTEST_LEG_RAD = 2e4  # swinging through this much takes under a tenth of a second
_SETTLED, _STIRRED = 0.01, 0.1  # of the averaging tolerance
_STEADY = 1e-10  # rounding
_LOW_PERIGEE_KM = 250.0  # assumed of an orbit from a file


def _air_pressure(orbit: Orbit | None, air: Atmosphere) -> Floats:
    """Roughly rho v^2 at perigee."""
    height = floats(getattr(orbit, "perigee_km", _LOW_PERIGEE_KM))
    low = earth.RADIUS + 1e3 * height
    high = earth.RADIUS + 1e3 * floats(getattr(orbit, "apogee_km", np.inf))
    if isinstance(air, ExponentialAtmosphere):
        above = (height - floats(air.altitude_km)) / floats(air.scale_height_km)
        density = floats(air.density_kg_m3) * np.exp(-above)
    else:
        density = floats(air.density_factor) * average_density_kg_m3(height)
    squared_speed = 2.0 * earth.MU * (1.0 / low - 1.0 / (low + high))
    return np.asarray(density * squared_speed)


class Handover:
    """Looks at the booms of each row from time to time. Only its own state counts."""

    def __init__(self, bodies: Bodies, orbit: Orbit | None, air: Atmosphere | None) -> None:
        self._bodies, self._settings = bodies, bodies.settings
        # An orbit from a file is taken to graze the Earth.
        perigee = earth.RADIUS + 1e3 * floats(getattr(orbit, "perigee_km", 0.0))
        # Over the spin rate squared, this is the angle through which the booms are bent.
        self._bending = 3.0 * earth.MU / perigee**3 if self._settings.torques and orbit else 0.0
        if media := self._settings.surface_media:
            pressure = _air_pressure(orbit, air) if air and "air" in media else floats(0.0)
            if "sun" in media:
                pressure = pressure + PRESSURE_AT_1_AU
            self._bending = self._bending + pressure * swing_per_pressure(bodies.spacecraft)
        # The equilibrium allows for no effector's state or stored momentum.
        self._never = any(each.size or each.momentum for each in bodies.effectors.each)

    def _spin(self, rows: Integers) -> Floats:
        return norm(self._bodies.progress[rows, progress.RATE : progress.RATE + 3])

    def _limit(self, rows: Integers, share: float) -> Floats:
        """The departure from steady spin that is allowed; none if the booms are bent."""
        bodies = self._bodies
        tolerance = bodies.values(self._settings.averaging_tolerance_in_use, rows)
        stiff = bodies.values(self._bending, rows) < _STIRRED * tolerance * self._spin(rows) ** 2
        return np.where(stiff & (not self._never), share * tolerance, -np.inf)

    def swing_at_start(self, next_event: Floats, end: float) -> NDArray[np.bool_]:
        """Which cases begin with free booms."""
        rows, state, settings = self._bodies.owners, self._bodies.progress, self._settings
        if settings.booms == "free":
            return np.ones(len(rows), bool)
        spin, slip = self._spin(rows), norm(state[:, progress.SLUG_RATE : progress.SLUG_RATE + 3])
        wobble = np.maximum(norm(cross(state[:, :3], self._bodies.start_axes[:, 0])), slip)
        long = spin * np.minimum(next_event, end) > _SHORTEST_LEG_RAD
        limit = np.where(long, np.maximum(self._limit(rows, _SETTLED), 0.0), 0.0)
        if settings.keeps_momentum:
            limit = np.maximum(limit, _STEADY)
        return ~(wobble < limit * spin) & self._bodies.stand_out(rows)

    def next_look(self, rows: Integers, next_event: Floats) -> Floats:
        """When to look next; never if nothing could come of it."""
        bodies, settings = self._bodies, self._settings
        now, end = bodies.progress[rows, progress.TIME], bodies.times[-1]
        spin = np.maximum(self._spin(rows), layout.RATE_FLOOR)
        worth = spin * (np.minimum(next_event, end) - now) > _SHORTEST_LEG_RAD
        worth &= not self._never
        rigid = bodies.progress[rows, progress.SWINGING] == 0.0
        if not (worth | rigid).any():
            return np.full(len(rows), np.inf)
        if settings.booms == "free":
            worth &= np.isinf(next_event) & (settings.method == "auto")
        look = np.where(
            worth, now + np.maximum(_LOOK_INTERVAL_RAD / spin, _LOOK_SHARE * now), np.inf
        )
        if rigid.any():
            stirrable = bodies.stand_out(rows) & bool(settings.torques)
            wait = np.maximum(
                _LOOK_INTERVAL_RAD / spin, _LOOKS_WHILE_FROZEN * (now - bodies.frozen[rows])
            )
            wait = np.minimum(wait, end / _LOOKS_WHILE_FROZEN)
            wait[np.isinf(self._limit(rows, _STIRRED))] = 0.0  # the gravity gradient bends them
            look[rigid] = np.where(stirrable, now + wait, np.inf)[rigid]
        return np.where(look < 0.999 * end, look, np.inf)

    def look(self, rows: Integers) -> Integers:
        """End the legs of the rows that have settled or been stirred, and give those."""
        bodies = self._bodies
        allowance = perturbed.wobble_allowance(bodies.constants[rows])
        swinging = bodies.progress[rows, progress.SWINGING] > 0.0
        rate = bodies.progress[rows, progress.RATE : progress.RATE + 3]  # along the principal axes
        nutation = np.arctan2(np.hypot(rate[:, 1], rate[:, 2]), np.abs(rate[:, 0]))
        nutation += bodies.progress[rows, progress.RIPPLE]
        stirred = rows[~swinging & (nutation > self._limit(rows, _STIRRED) + allowance)]
        bodies.end_leg(stirred, swing=True)
        if not swinging.any():
            return stirred
        limit, rows = (self._limit(rows, _SETTLED) + allowance)[swinging], rows[swinging]
        hinged = bodies.multibodies()
        rest = bodies.at_rest(rows)
        momentum, axis = hinged.cases.state[rows, :3], rest["spin_axis"]
        moment = dot(axis, times(rest["inertia_kg_m2"], axis))
        steady = (np.copysign(norm(momentum), dot(momentum, axis)) / moment)[:, None] * axis
        settled = hinged.departure(rows, steady, rest["boom_direction"]) < limit
        settled &= ~hinged.booms[rows, :, body_rows.SPEED].any(axis=1)
        if settled.any():
            bodies.freeze(rows[settled], steady[settled], {k: v[settled] for k, v in rest.items()})
        return np.append(stirred, rows[settled])
