"""The unknowns of one pass, and the readings that they predict.

Every unknown is in sigmas. Those that all passes share come first: the place, the description's
tolerances, the gyro's errors and the event's time. A pass then has its own: those of its sensor,
and either the impulse at the event or its whole state at its first sample.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.waveform.motion import (
    Damage,
    Impact,
    Motion,
    Outputs,
    Swing,
    from_event,
    from_state,
)
from polhode.anomalies.waveform.passes import EVENT_SIGMAS, Pass
from polhode.anomalies.waveform.places import Chain, Coordinate, chain_of, limpness, root_radius_m
from polhode.anomalies.waveform.problem import (
    BREAK,
    NONE,
    STUCK,
    DescriptionPrior,
    Event,
    WaveformTolerances,
)
from polhode.core.constants import DAY_S
from polhode.core.geometry import rotated, transverse_axes, unit
from polhode.core.quantity import Floats, floats
from polhode.estimation.measurements import Indices
from polhode.estimation.sensors.gyro import as_read
from polhode.estimation.sensors.sun_sensor import SunSensor
from polhode.mass.rigid import rigid_core
from polhode.spacecraft import Spacecraft

PLACE_UNIT = 0.03  # of the coordinate along a boom, so that a step in it is about one sigma's worth
_NEAREST, _FURTHEST = 0.05, 0.999  # of that coordinate, so that there is a stub and a lost part
_MOST_SIGMAS = 6.0  # a step of the fit takes no tolerance further
# So many steps of the integrator serve while the ringing is at most so many times the noise.
_STEPS_PER_SPIN, _USUAL_SIGNAL_TO_NOISE = 5.7, 4000.0

# Assumed sigmas, which are wide so that the record decides.
_SPIN_SIGMA = 0.02  # of a rate that only the record tells
_IMPULSE_SHARE = 0.3  # of the ringing, for each impulse on the hub
_SWING_FACTOR = 2.0  # a boom may swing further than the hub shows
_SUN_DRIFT_RAD_S = np.radians(1.0) / DAY_S  # the Sun's motion along the ecliptic
_SUN_ANGLE_SIGMA_DEG = {"measured": 1.0, "given": 5.0, "unknown": 30.0}
_SUN_AZIMUTH_SIGMA_DEG = 1.0  # from the slit, at the first pulse


@dataclass
class Problem:
    """What all passes share."""

    spacecraft: Spacecraft
    prior: DescriptionPrior
    tolerances: WaveformTolerances
    event: Event | None
    sun_sensor: SunSensor
    sun_angle_deg: float | None
    first_time_s: float
    """When the gyro has the shared bias, from which it drifts by its tolerance in a day."""
    forward_cases: int = 0
    chains: list[Chain] = field(init=False)
    radii_m: Floats = field(init=False)

    def __post_init__(self) -> None:
        names = list(self.spacecraft.booms)
        self.chains = [chain_of(self.spacecraft, name) for name in names]
        self.radii_m = floats([root_radius_m(self.spacecraft, name) for name in names])
        self.limpness = max(map(limpness, self.chains, self.radii_m))
        self._coordinates: dict[tuple[str, int], Coordinate] = {}
        gyro = [f"gyro_{name}[{k}]" for name in ("scale", "alignment", "bias") for k in range(3)]
        self.names = ("place_m", *self.prior.names, *gyro, "event_time")
        core = rigid_core(self.spacecraft)
        _, inertia = (core.fixed + core.fuel * floats(self.spacecraft.fuel_fraction)).centred()
        self.hub_m, self.hub_inertia_kg_m2 = core.origin, float(np.trace(inertia)) / 3
        self.knows_spin = self.prior.draw(np.zeros((1, len(self.prior.names))))[1] is not None

    def coordinate(self, kind: str, boom: int) -> Coordinate:
        """Along a boom; with no anomaly, that of a break."""
        key = STUCK if kind == STUCK else BREAK, int(boom)
        if key not in self._coordinates:
            self._coordinates[key] = Coordinate(self.chains[boom], key[0])
        return self._coordinates[key]

    def damage(self, kind: NDArray[np.str_], boom: Indices, x: Floats) -> tuple[Damage, Floats]:
        """Each row's anomaly, and the inertia of what stands out of its boom."""
        place, inertia = np.empty((2, len(x)))
        for key in set(zip(kind.tolist(), boom.tolist(), strict=True)):
            own, along = (kind == key[0]) & (boom == key[1]), self.coordinate(*key)
            place[own] = along.place_m(1.0 if key[0] == NONE else x[own, 0] * PLACE_UNIT)
            inertia[own] = along.inertia_kg_m2(place[own])
        return Damage(kind, boom, place), inertia


class PassModel:
    """The motion during one pass, either traced from the event or started from a free state.

    Attributes:
        columns: Where each group of unknowns lies in a row of `x`.
        free: Which unknowns have any effect.
        dynamic: Which change the motion, and so cost a forward case in a Jacobian.
        minor: Which may wait for the last fit.
    """

    def __init__(self, problem: Problem, record: Pass, event: Event | None) -> None:
        self.problem, self.event = problem, event
        self._is_gyro, self._after_event = record.is_gyro, record.after_event
        self._spin_deg_s = record.spin_deg_s
        self._amplitude = record.amplitude_rad
        # The integrator is of order eight, and its error must stay beneath the noise.
        finer = np.clip(record.signal_to_noise / _USUAL_SIGNAL_TO_NOISE, 1.0, 1e3) ** (1 / 8)
        self._step_s = record.period_s / (_STEPS_PER_SPIN * finer)
        self._drift = min(np.sqrt(abs(record.time_s[0] - problem.first_time_s) / DAY_S), 1.0)
        self._sun_angle = self._sun_angle_prior(record)
        self._lay_out()
        self._rate_rad_s = self._amplitude * np.radians(abs(record.spin_deg_s))
        self._across = np.array(transverse_axes(unit(problem.spacecraft.nominal_axis)))

    def _lay_out(self) -> None:
        problem, traced, gyro = self.problem, self.event is not None, self._is_gyro
        given, booms = problem.tolerances, len(problem.chains)
        # For each group: its size, whether it has an effect, and whether it changes the motion.
        groups = {
            "place": (1, True, True),
            "description": (len(problem.prior.names), True, True),
            "scale": (3, gyro and given.gyro_scale > 0, False),
            "alignment": (3, gyro and given.gyro_alignment_deg > 0, False),
            "bias": (3, gyro and given.gyro_bias_deg_s > 0, False),
            "time": (1, self.event is not None and self.event.sigma_s > 0, True),
            "drift": (3 if gyro else 0, self._drift > 0, False),
            "sun": (0 if gyro else 4, True, False),
            "mounting": (0 if gyro else 3, given.gyro_alignment_deg > 0, False),
            "spin": (0 if traced and problem.knows_spin else 1, True, True),
            "impulse": (9 if traced else 0, given.impulse_n_s != 0, True),
            "hub": (0 if traced else 2, True, True),
            "swing": (0 if traced else 4 * booms, True, True),
            "slug": (3 if problem.spacecraft.damper and not traced else 0, True, True),
        }
        sizes, free, dynamic = zip(*groups.values(), strict=True)
        ends = np.cumsum(sizes)
        self.columns = {
            name: slice(end - size, end)
            for name, size, end in zip(groups, sizes, ends, strict=True)
        }
        self.size = int(ends[-1])
        self.free, self.dynamic = np.repeat(free, sizes), np.repeat(dynamic, sizes)
        self.minor = np.zeros(self.size, bool)
        self.minor[self.columns["description"]] = problem.prior.minor
        for name in "scale", "drift", "mounting":
            self.minor[self.columns[name]] = True

    def _sun_angle_prior(self, record: Pass) -> tuple[float, float]:
        """The mean and sigma of the Sun's angle at the first sample, in degrees."""
        if not record.is_gyro and record.weight[:, 1].any():
            first = int(np.argmax(record.weight[:, 1] > 0))
            angle = record.values[first, 1] - float(floats(self.problem.sun_sensor.angle_bias_deg))
            return angle, _SUN_ANGLE_SIGMA_DEG["measured"] + (record.swing[1] if first else 0.0)
        if self.problem.sun_angle_deg is not None:
            return self.problem.sun_angle_deg, _SUN_ANGLE_SIGMA_DEG["given"]
        return 90.0, _SUN_ANGLE_SIGMA_DEG["unknown"]

    def _impact(self, x: Floats, damage: Damage, boom_inertia: Floats) -> Impact:
        """Unless their size is given, the impulses follow from the rates that they would cause."""
        problem = self.problem
        radius = max(float(problem.radii_m.max()), 1e-3)
        on_hub = _IMPULSE_SHARE * self._rate_rad_s * problem.hub_inertia_kg_m2 / radius
        on_boom: Floats | float = (self._rate_rad_s * boom_inertia / (damage.place_m / 2))[:, None]
        if problem.tolerances.impulse_n_s is not None:
            on_boom = on_hub = problem.tolerances.impulse_n_s
        first, second, third = np.split(x[:, self.columns["impulse"]], 3, axis=1)
        impulses = on_boom * first, on_hub * second, problem.hub_m, on_hub * radius * third
        return Impact(self.event_time_s(x), *impulses)

    def clipped(self, x: Floats) -> Floats:
        """Within the booms and the tolerances, and with the event before the samples."""
        x = x.copy()
        x[..., 0] = np.clip(x[..., 0], _NEAREST / PLACE_UNIT, _FURTHEST / PLACE_UNIT)
        for name, most in ("description", _MOST_SIGMAS), ("time", 0.999 * EVENT_SIGMAS):
            x[..., self.columns[name]] = np.clip(x[..., self.columns[name]], -most, most)
        return x

    def event_time_s(self, x: Floats) -> Floats:
        if self.event is None:
            return np.full(len(x), np.nan)
        return self.event.time_s + self.event.sigma_s * x[:, self.columns["time"].start]

    def motion(self, kind: NDArray[np.str_], boom: Indices, x: Floats, time_s: Floats) -> Motion:
        """One forward case for each row of `x`."""
        problem, part = self.problem, {name: x[:, own] for name, own in self.columns.items()}
        problem.forward_cases += len(x)
        spacecraft, spin = problem.prior.draw(part["description"])
        if part["spin"].size or spin is None:
            spin = self._spin_deg_s * (1 + _SPIN_SIGMA * part["spin"][:, 0])
        spin = np.copysign(np.broadcast_to(spin, len(x)), self._spin_deg_s)
        damage, boom_inertia = problem.damage(kind, boom, x)
        start = float(time_s[0])
        if self.event is not None:  # a few steps early, so that the first has its full length
            earliest = self.event.time_s - (EVENT_SIGMAS + 0.01) * self.event.sigma_s
            start = min(start, earliest - 2 * self._step_s)
        wanted = Outputs(start, time_s, self._step_s, not self._is_gyro)
        if self.event is not None:
            impact = self._impact(x, damage, boom_inertia)
            return from_event(spacecraft, spin, damage, impact, wanted)
        rate, booms = self._rate_rad_s, _SWING_FACTOR * part["swing"].reshape(len(x), -1, 4)
        hub = rate * part["hub"] @ self._across
        slug = np.degrees(rate) * part["slug"] if part["slug"].size else np.zeros(3)
        swing = Swing(hub, self._amplitude * booms[..., :2], rate * booms[..., 2:], slug)
        return from_state(spacecraft, spin, damage, swing, wanted, after_event=self._after_event)

    def readings(self, x: Floats, motion: Motion, time_s: Floats) -> Floats:
        """`[case, sample, channel]`. The first sample must be the first of the pass."""
        if motion.quaternion is None:
            return as_read(self._gyro_response(x), motion.rate_deg_s)
        return self._sun_crossings(x, motion.rate_deg_s, motion.quaternion, time_s)

    def _gyro_response(self, x: Floats) -> Floats:
        given, columns = self.problem.tolerances, self.columns
        turn = _small_turn(np.radians(given.gyro_alignment_deg) * x[:, columns["alignment"]])
        scale = 1 + given.gyro_scale * x[:, columns["scale"], None]
        bias = x[:, columns["bias"]] + self._drift * x[:, columns["drift"]]
        matrix = scale * rotated(turn[:, None], np.eye(3))
        return np.concatenate([matrix, given.gyro_bias_deg_s * bias[..., None]], axis=-1)

    def _sun_crossings(self, x: Floats, rate: Floats, attitude: Floats, time_s: Floats) -> Floats:
        """The Sun is placed in the body at the first pulse, so no attitude need be known."""
        sensor, alignment = self.problem.sun_sensor, self.problem.tolerances.gyro_alignment_deg
        turn = _small_turn(np.radians(alignment) * x[:, self.columns["mounting"]])[:, None]
        attitude, rate = _product(attitude, turn), rotated(turn * [-1, -1, -1, 1], rate)
        axis, normal = sensor.axis_and_normal()
        own = x[:, None, self.columns["sun"]]
        drift = _SUN_DRIFT_RAD_S * (time_s - time_s[0])[:, None] * own[..., 2:]
        mean, sigma = self._sun_angle
        angle = np.radians(mean + sigma * own[..., :1]) + drift[..., :1]
        azimuth = np.radians(_SUN_AZIMUTH_SIGMA_DEG) * own[..., 1:2] + drift[..., 1:]
        outward = np.cos(azimuth) * np.cross(normal, axis) + np.sin(azimuth) * normal
        sun = rotated(attitude[:, :1], np.cos(angle) * axis + np.sin(angle) * outward)
        return sensor.crossings(attitude, rate, sun)


def _small_turn(rotation_vector: Floats) -> Floats:
    """The quaternion of a turn by much less than a radian."""
    quaternion = np.hstack([rotation_vector / 2, np.ones((len(rotation_vector), 1))])
    return floats(quaternion / np.linalg.norm(quaternion, axis=1, keepdims=True))


def _product(first: Floats, second: Floats) -> Floats:
    """The attitude `first`, and then the turn `second` about its own axes."""
    a, b, s, t = first[..., :3], second[..., :3], first[..., 3:], second[..., 3:]
    vector = s * b + t * a + np.cross(a, b)
    return np.concatenate([vector, s * t - np.vecdot(a, b)[..., None]], axis=-1)
