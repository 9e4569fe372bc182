"""A slit sun sensor: the times at which the Sun crosses a half-plane of the body, and its angle."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from polhode.core.geometry import require_direction, rotated
from polhode.core.model import Model
from polhode.core.quantity import Floats, Number, Vector3, floats
from polhode.estimation.sensors.base import (
    DEGREES,
    Observable,
    Sensor,
    sigma_spellings,
    spellings,
)
from polhode.formats.tables.units import SECONDS
from polhode.time.instants import Instant, add_seconds

if TYPE_CHECKING:
    from polhode.environment.orbits import Orbit

_CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])
_TINY = 1e-150


class SunSensor(Model):
    """The slit is a half-plane of the body, whose edge is `axis`."""

    axis: Vector3 = (0.0, 0.0, 1.0)
    """The reference axis, from which the Sun's angle is measured."""
    azimuth_deg: Number = 0.0
    """The slit's right-handed turn about `axis`, from body X; from Y if `axis` is nearest to X."""
    angle_bias_deg: Number = 0.0
    """What the sensor adds to the Sun's angle."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_direction(self.axis, "axis")
        return self

    def crossings(self, quaternion: Floats, rate_deg_s: Floats, sun: Floats) -> Floats:
        """`[..., sample, 2]`: the seconds from each state to the nearest pulse, and its Sun angle.

        The states are `[case, sample, :]` or `[sample, :]`, and `sun[sample, 3]` is the unit vector
        to the Sun in GCRS. Each state's rate is held until the pulse, so the error grows as the
        square of the delay: take the states at the times of the observed pulses.
        """
        axis, normal = self.axis_and_normal()
        seen = rotated(quaternion * _CONJUGATE, sun)
        speed = np.sqrt(np.vecdot(rate_deg_s, rate_deg_s)) + _TINY
        pole = rate_deg_s / speed[..., None]
        # After a turn phi of the body, the Sun is at centre + radial cos(phi) - across sin(phi).
        centre = np.vecdot(seen, pole)[..., None] * pole
        parts = centre, seen - centre, np.cross(pole, seen)
        offset, cosine, sine = (np.vecdot(part, normal) for part in parts)
        half_arc = np.arccos(np.clip(-offset / (np.hypot(cosine, sine) + _TINY), -1.0, 1.0))
        # Of the two crossings of the whole plane, the sense of the spin tells which is the slit's.
        phi = np.copysign(half_arc, np.vecdot(pole, axis)) - np.arctan2(sine, cosine)
        phi -= 2 * np.pi * np.rint(phi / (2 * np.pi))
        offset, cosine, sine = (np.vecdot(part, axis) for part in parts)
        height = np.clip(offset + cosine * np.cos(phi) - sine * np.sin(phi), -1.0, 1.0)
        angle = np.degrees(np.arccos(height)) + floats(self.angle_bias_deg)[..., None]
        return np.stack(np.broadcast_arrays(np.degrees(phi) / speed, angle), axis=-1)

    def axis_and_normal(self) -> tuple[Floats, Floats]:
        """The unit vectors along the slit's edge and across its plane, as `[..., 1, 3]`."""
        axis = _unit(floats(self.axis))
        near_x = np.abs(axis).argmax(axis=-1, keepdims=True) == 0
        quarter = _unit(np.cross(axis, np.where(near_x, [0.0, 1.0, 0.0], [1.0, 0.0, 0.0])))
        azimuth = np.radians(floats(self.azimuth_deg))[..., None]
        normal = np.cos(azimuth) * quarter + np.sin(azimuth) * np.cross(axis, quarter)
        return axis[..., None, :], normal[..., None, :]


def sun_directions(epoch: Instant, time_s: Floats, orbit: "Orbit | None" = None) -> Floats:
    """Unit vectors to the geometric Sun in GCRS, from the orbit or else from the Earth's centre."""
    from polhode.environment.frames import sun_position
    from polhode.environment.orbits import orbit_states  # loads Numba, which no reader needs

    instants = add_seconds(epoch, np.append(0.0, time_s))  # elements may hold at the first instant
    line = sun_position(instants)
    if orbit is not None:
        line = line - orbit_states(orbit, instants)[0]
    return _unit(line[1:])


def pulse_lags(time_s: Floats) -> Floats:
    """How much later each pulse comes than those of a steady spin. Any may be missing."""
    distinct, place = np.unique(time_s, return_inverse=True)
    if len(distinct) < 3:
        return np.zeros_like(time_s)
    steps = np.diff(distinct)
    shortest = np.quantile(steps, 0.25)
    period = steps[np.abs(steps / shortest - 1) < 0.25].mean() if len(steps) > 4 else steps.min()
    turns = np.append(0.0, np.cumsum(np.rint(steps / period)))
    steady = np.polynomial.Polynomial.fit(turns, distinct, 1)
    return floats(distinct - steady(turns))[place]


def _unit(vectors: Floats) -> Floats:
    return floats(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _interval(pulses: Mapping[str, Any]) -> Floats:
    """The time between the pulses that are nearest to the two ends of each measured interval."""
    measured = pulses["measured"]
    excess = (pulses["delay_s"] - pulses["earlier_delay_s"])[..., None]
    return floats(measured + excess - measured * np.rint(excess / measured))


def _one_turn(values: Floats) -> Floats:
    return np.full(len(values) - 1, 360.0)


# Their `predict` takes the crossings at the samples, and what was measured there.
SUN_PULSE = Sensor(
    "sun_pulse",
    ("sun_pulse_lag_s",),
    {"sun_pulse": Observable(SECONDS, {(): 1.0}, sigma_spellings(SECONDS, "time", "pulse"), "")},
    predict=lambda pulses: pulses["measured"] + pulses["delay_s"][..., None],
    turn_deg=_one_turn,
)

_ANGLE = Observable(
    DEGREES,
    spellings(DEGREES, "sun_angle"),
    sigma_spellings(DEGREES, "sun_angle"),
    keywords=r"saa|aspect",
    impossible=lambda angle: np.abs(angle[:, 0] - 90.0) > 90.0,
    bounded=True,
)
SUN_ANGLE = Sensor(
    "sun_angle",
    ("sun_angle_deg",),
    {"sun_angle": _ANGLE},
    predict=lambda pulses: pulses["angle_deg"][..., None],
    turn_deg=_one_turn,
)

_PERIOD = Observable(
    SECONDS,
    spellings(SECONDS, "sun_period"),
    sigma_spellings(SECONDS, "sun_period"),
    keywords=r"pulses?",
    impossible=lambda period: period[:, 0] <= 0,
)
SUN_PERIOD = Sensor(
    "sun_period",
    ("sun_period_s",),
    {"sun_period": _PERIOD},
    predict=_interval,
    spin_deg_s=lambda period: 360.0 / period[:, 0],
    turn_deg=_one_turn,
)
SUN_KINDS = (SUN_PULSE.name, SUN_ANGLE.name, SUN_PERIOD.name)
