"""What to propagate: the `[propagate]` table."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    StrictFloat,
    StrictInt,
    WithJsonSchema,
    model_validator,
)

from polhode.attitude.events import FASTEST_DEG_S, Declination, Event, Speed
from polhode.core.constants import DAY_S
from polhode.core.errors import InputError, require
from polhode.core.geometry import require_direction
from polhode.core.model import Model
from polhode.core.quantity import Floats, Number, Quantity, Vector3, floats
from polhode.core.steps import steps_in
from polhode.time.instants import Epoch
from polhode.user_torques.definition import UserTorque
from polhode_engine.attitude.effectors.registry import EFFECTORS

RATE_KEYS = ("rate_deg_s", "spin_rate_deg_s", "spin_period_s")
MOST_OUTPUTS = 10_000_000
_MOST_CHECKED_OUTPUTS = 1_000_000  # each takes a kilobyte more with an error estimate
_LONGEST_DAYS = 36525.0

Rate = Annotated[ArrayLike, Quantity((3,), at_least=-FASTEST_DEG_S, at_most=FASTEST_DEG_S)]
Seconds = Annotated[StrictFloat, Field(gt=0, le=DAY_S * _LONGEST_DAYS)]


def _torque(given: object) -> str | UserTorque:
    """No table becomes a `UserTorque`, so no file can bring code."""
    if isinstance(given, str | UserTorque):
        return given
    if isinstance(given, Mapping):
        raise InputError("must be a name: a user's own torque can be given only from Python")
    raise InputError(f"= {given!r}: must be a name, or a call of a function under @polhode.torque")


Torque = Annotated[
    str | UserTorque,
    PlainValidator(_torque),
    WithJsonSchema({"enum": [*EFFECTORS], "type": "string"}),
]


def _rising_times(given: Any) -> Floats:
    try:
        times = np.atleast_1d(Quantity(at_least=0, at_most=DAY_S * _LONGEST_DAYS).check(given))
    except InputError as error:  # these are no cases
        raise InputError(error.problem.replace("a number", "a list of numbers")) from None
    if (times[1:] <= times[:-1]).any() or times[-1] == 0.0 or len(times) > MOST_OUTPUTS:
        raise InputError(f"must be at most {MOST_OUTPUTS:,} increasing times, the last above 0")
    return times


Times = Annotated[
    ArrayLike,
    PlainValidator(_rising_times),
    PlainSerializer(lambda times: times.tolist(), when_used="json"),
    WithJsonSchema({"type": "array", "items": {"type": "number", "minimum": 0}, "minItems": 1}),
]


class Deadband(Model):
    """A cone on the sky. At the moment that the momentum leaves it, it is slewed to the centre."""

    ra_deg: Number
    """The right ascension of the centre, in GCRS."""
    dec_deg: Declination
    """The declination of the centre."""
    angle_deg: Annotated[ArrayLike, Quantity(at_least=1e-4, below=180)]
    """How far from the centre the momentum may drift."""
    max_slews: Annotated[StrictInt, Field(ge=1, le=100_000)] = 1000
    """The most slews that the deadband may make, besides the scheduled ones. A case that needs
    more ends with `TOO_MANY_SLEWS`."""


class Propagation(Model):
    """The initial state, the span, and the torques that act."""

    rate_deg_s: Rate | None = None
    """The initial body rate."""
    spin_rate_deg_s: Speed | None = None
    """In place of `rate_deg_s`: a steady spin about the principal axis along `nominal_axis` if
    that is given, and otherwise about the major axis."""
    spin_period_s: Annotated[ArrayLike, Quantity(at_least=360 / FASTEST_DEG_S)] | None = None
    """In place of `spin_rate_deg_s`: the sidereal spin period."""
    spin_axis: Vector3 | None = None
    """With a spin rate or period: the body direction to spin about, if not a principal axis."""
    slug_rate_deg_s: Rate = (0.0, 0.0, 0.0)
    """The slug's initial rate relative to the body."""
    quaternion: Annotated[ArrayLike, Quantity((4,))] = (0.0, 0.0, 0.0, 1.0)
    """The initial attitude, scalar last, from body to GCRS. It is normalised."""
    ra_deg: Number | None = None
    """With `dec_deg`: the right ascension of the initial momentum, in GCRS. The body takes the
    smallest rotation from `quaternion`, which then only sets the phase of the spin."""
    dec_deg: Declination | None = None
    """The declination of the initial momentum."""
    epoch: Epoch | None = None
    """The date and time of the start. The default is the orbit's own epoch."""
    duration_s: Seconds | None = None
    """The duration of the run."""
    duration_days: Annotated[StrictFloat, Field(gt=0, le=_LONGEST_DAYS)] | None = None
    """The duration of the run, in place of `duration_s`."""
    output_step_s: Seconds | None = None
    """Time between outputs; the end is always one. The default is a 500th of the span."""
    output_times_s: Times | None = None
    """In place of `output_step_s`: the time of each output. The run ends with the last, which is
    also the span unless that is given."""
    torques: list[Torque] | None = None
    """The torques that act. With an orbit, the list is required, even if empty."""
    booms: Literal["auto", "free", "frozen"] = "auto"
    """With `auto`, booms swing on their hinges for as long as that matters. `free` booms swing from
    the start until after the last event that is not a manoeuvre. `frozen` booms keep their
    equilibrium directions."""
    events: dict[str, Event] = Field(default_factory=dict)
    """Slews, changes of spin rate, burns, impulses, breaks and paying out, by name."""
    deadband: Deadband | None = None
    """Holds the spin axis near a direction, with `spacecraft.thrusters`."""
    method: Literal["auto", "direct"] = "auto"
    """`auto` takes the fastest method that is valid. `direct` integrates every turn."""
    tolerance: Annotated[ArrayLike, Quantity(at_least=1e-14, at_most=1e-3)] = 1e-10
    """The error allowed in the quaternion in one step of direct integration. The relative error
    in the rate is held to a hundredth of it."""
    averaging_tolerance: Annotated[ArrayLike, Quantity(at_least=1e-8, at_most=0.1)] | None = None
    """Relative error that `auto` aims to stay under. The default is 0.003 up to ten days, and grows
    as the square root of a longer span. Giving a value lets slow spins be averaged too."""
    error_cases: Annotated[StrictInt, Field(ge=0)] | None = None
    """How many cases, spread over a sweep, have their errors and `predictable_until_s` measured.
    The default is all of up to 8 cases, and one in 100 of more: at least 8 with `auto`, and 1 with
    `direct`. With 0, nothing is measured and the attitude is stored unchecked; that is the
    default for `free` booms without torques."""
    record: list[Literal["torques", "magnetometer", "sun", "shape"]] = Field(default_factory=list)
    """Further histories to keep. `sun` is the Sun angle and, with an orbit, the eclipses.
    `shape` is a picture of the surface and a map of its torque, for a run of one case; a
    tabulated surface keeps them without being asked."""
    check_windows: Annotated[StrictInt, Field(ge=0, le=1000)] = 0
    """How many windows, spread over the span, to rerun directly and compare."""
    check_window_s: Seconds = 21600.0
    """The length of each of those windows, rounded up to whole output steps."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_one_of(*RATE_KEYS)
        if self.output_times_s is None or self.duration_s or self.duration_days:
            self._require_one_of("duration_s", "duration_days")
        if self.output_times_s is not None:
            self._require_one_of("output_step_s", "output_times_s")
            last = self.output_times()[-1]
            require(
                last <= self.span_s,
                "output_times_s",
                last,
                f"must lie within the span of {self.span_s:g} s",
            )
        self._check_directions()
        size = np.abs(floats(self.quaternion)).max(axis=-1)
        usable = (size > 1e-100) & (size < 1e100)
        require(usable, "quaternion", self.quaternion, "must be a rotation, not zero")
        allowed = f"gives more than the limit of {MOST_OUTPUTS:,} outputs in {self.span_s:g} s"
        require(
            self.span_s < MOST_OUTPUTS * (self.output_step_s or math.inf),
            "output_step_s",
            self.step_s,
            allowed,
        )
        names = [torque for torque in self.torques or [] if isinstance(torque, str)]
        for name in names:
            require(name in EFFECTORS, "torques", name, f"must be among {', '.join(EFFECTORS)}")
            require(names.count(name) == 1, "torques", names, f"{name} must be named only once")
        both = {"aerodynamic", "aerodynamic-as-printed"} <= set(names)
        require(not both, "torques", names, "the two aerodynamic laws exclude each other")
        self._check_booms()
        return self

    def _require_one_of(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if not given:
            raise InputError(f"is required, or else {' or '.join(keys[1:])}", keys[0])
        allowed = f"give this or {given[-1]}, not both"
        require(len(given) == 1, given[0], getattr(self, given[0]), allowed)

    def _check_directions(self) -> None:
        for key, other in ("ra_deg", "dec_deg"), ("dec_deg", "ra_deg"):
            if getattr(self, key) is None and getattr(self, other) is not None:
                raise InputError(f"is required with {other}", key)
        if self.spin_axis is not None:
            allowed = (
                "applies only with spin_rate_deg_s or spin_period_s; rate_deg_s has its own "
                "direction"
            )
            require(self.rate_deg_s is None, "spin_axis", self.spin_axis, allowed)
            require_direction(self.spin_axis, "spin_axis")

    def _check_booms(self) -> None:
        for name in self.events:
            usable = bool(name) and not set(name) & set(".[]")
            require(usable, "events", name, "a name must not be empty or hold . [ or ]")
            if self.booms == "frozen" and self.events[name].boom is not None:
                problem = (
                    'a frozen boom cannot swing after this event: give propagate.booms = "auto"'
                )
                raise InputError(problem, f"events.{name}.boom")

    @property
    def torque_names(self) -> list[str]:
        """A label for each torque. A name that comes again is numbered."""
        names = [each if isinstance(each, str) else each.name for each in self.torques or []]
        counts = [names[: place + 1].count(name) for place, name in enumerate(names)]
        return [f"{name}-{n}" if n > 1 else name for name, n in zip(names, counts, strict=True)]

    @property
    def torque_reads(self) -> list[tuple[str, ...]]:
        """What each torque reads of the environment."""
        return [(EFFECTORS[t] if isinstance(t, str) else t).reads for t in self.torques or []]

    @property
    def surface_media(self) -> list[str]:
        """Which of "air" and "sun" act on the surface."""
        acting = [EFFECTORS[name] for name in self.torques or [] if isinstance(name, str)]
        return sorted({part for each in acting if each.surface for part in each.reads})

    @property
    def keeps_momentum(self) -> bool:
        """Whether no torque, no event and no deadband acts."""
        return not (self.torques or self.events or self.deadband)

    @property
    def has_manoeuvres(self) -> bool:
        """Whether anything may use fuel."""
        return bool(self.deadband) or any(event.is_manoeuvre for event in self.events.values())

    @property
    def slews(self) -> dict[str, Event]:
        """The scheduled slews."""
        return {name: event for name, event in self.events.items() if event.ra_deg is not None}

    @property
    def most_slews(self) -> int:
        """How many slews a case may make, scheduled or not."""
        return len(self.slews) + (self.deadband.max_slews if self.deadband else 0)

    @property
    def is_disturbed(self) -> bool:
        """Whether an event other than a manoeuvre acts, so that the spin must be resolved."""
        return not all(event.is_manoeuvre for event in self.events.values())

    @property
    def given_rate_deg_s(self) -> Floats:
        """The initial body rate, or the spin rate if that or a period gave it."""
        if self.spin_period_s is not None:
            return 360.0 / floats(self.spin_period_s)
        return np.asarray(self.spin_rate_deg_s if self.rate_deg_s is None else self.rate_deg_s)

    @property
    def span_s(self) -> float:
        """The span, whichever key gave it."""
        given = self.duration_s or DAY_S * (self.duration_days or 0.0)
        return given or float(self.output_times()[-1])

    @property
    def averaging_tolerance_in_use(self) -> ArrayLike:
        """`averaging_tolerance`, or its default for this span."""
        default = min(3e-3 * math.sqrt(max(self.span_s / 864_000.0, 1.0)), 0.1)
        return default if self.averaging_tolerance is None else self.averaging_tolerance

    def error_cases_among(self, total: int) -> int:
        """`error_cases`, or its default for a sweep of this size."""
        if self.error_cases is not None:
            return self.error_cases
        if (self.booms == "free" and not self.torques) or self.output_count > _MOST_CHECKED_OUTPUTS:
            return 0
        least = 8 if self.method == "auto" or total <= 8 else 1
        return max(least, total // 100)

    @property
    def step_s(self) -> float:
        """`output_step_s`, or its default for this span, or the mean between `output_times_s`."""
        if self.output_times_s is not None:
            return float(self.output_times()[-1]) / max(self.output_count - 1, 1)
        return self.output_step_s or self.span_s / 500

    @property
    def output_count(self) -> int:
        """How many outputs there are, with the start and the end."""
        if self.output_times_s is not None:
            return int(np.size(self.output_times_s))
        return steps_in(self.span_s, self.step_s) + 1

    def output_times(self, outputs: range | None = None) -> Floats:
        """The time of each output, or of these, in seconds from the epoch."""
        outputs = outputs or range(self.output_count)
        if self.output_times_s is not None:
            return floats(self.output_times_s)[outputs.start : outputs.stop : outputs.step]
        times = self.step_s * np.arange(outputs.start, outputs.stop, outputs.step, dtype=float)
        if outputs[-1] == self.output_count - 1:
            times[-1] = self.span_s
        return times
