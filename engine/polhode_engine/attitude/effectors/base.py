"""What an effector declares."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

Kernel = Callable[..., Any]

NUMBER, VECTOR, TENSOR = 1, 3, 9  # rows of a parameter; the last two are turned to the body's axes
FAST_METHODS = ("splitting", "averaging")


@dataclass(frozen=True, eq=False)
class Effector:
    """Its kernels take (params, env, rate, own), in SI and along the axes of the equations.

    `own` is one vector of its parameters, then its states, then its held values. The last two start
    at zero. A state's error counts as the quaternion's does, so scale it to be about 1.
    """

    torque: Kernel
    """On the body, with any reaction to a change of its stored momentum."""
    reads: tuple[str, ...] = ()
    """Among "orbit", "air", "field" and "sun"."""
    parameters: Mapping[str, int] = field(default_factory=dict)
    """Keys of the spacecraft, and their rows. A * makes one effector for each member of a table."""
    always: bool = False
    """It acts whenever its parameters are described, without being named in `torques`."""
    methods: tuple[str, ...] = ()
    """Those that it allows besides DOP853 and the stiff one. The Taylor method takes none."""
    cost: int = 1
    """Of an evaluation, beside that of an ordinary torque."""
    fingerprint: str = ""
    """Of any code outside the engine, which the cache would not otherwise cover."""

    momentum: Kernel | None = None
    """Of (own): what it stores, relative to the body."""
    states: int = 0
    derivative: Kernel | None = None
    """Of its states."""
    held: int = 0
    next_stop: Kernel | None = None
    """Of (own): the time of its next update. Every step lands on it."""
    update: Kernel | None = None
    """Takes the time too, and gives its states and held values. It must move the stop on."""
    begin_step: Kernel | None = None
    """Takes the time and the wanted step too, before each attempt at a step. It gives its states
    and held values, and the time to its torque's next kink, where the step then ends."""
    logged: Mapping[str, Any] | None = None
    """The fields that differ for a member that follows a log. Its parameters are then followed by
    the log's value at time zero, and by its first row for `logs.log_row`."""

    surface: str = ""
    """What it needs of the surface: its "force", or the "damping" that each point's motion adds."""
    on_tables: Mapping[str, Any] | None = None
    """The fields that differ on a tabulated surface; None if it cannot act on one."""
    for_booms: "Effector | None" = None
    """The same law on the booms' segments, which acts beside it if there are booms."""
    smooth_for: Kernel | None = None
    """Of (params, env, rate, next_airspeed): readies it for a step, and gives the longest."""
    longest_turn: float = math.inf
    """Of the body in one step, in radians."""
    tolerance: Kernel | None = None
    """Of (params, interval, time, rate, step): a step's error, if more than the case's may do."""
    significant: Kernel | None = None
    """Of (params, interval, rate, step): whether it matters. Used if all effectors share it."""
    on_booms: Kernel | None = None
    """Of (params, model, env, time, y, motion, slopes, first): adds what depends on free booms."""
    on_recorded: Kernel | None = None
    """Of (params, env, rate, outputs): what `on_booms` adds to the whole, for the record."""

    @property
    def size(self) -> int:
        """How many states and held values it has."""
        return self.states + self.held

    def allows(self, method: str) -> bool:
        """The fast methods have no model of states, stops or stored momentum."""
        return method in self.methods and not (self.size or self.momentum)
