"""What may happen to a spacecraft: the `[propagate.events]` table."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from polhode.core.errors import InputError
from polhode.core.model import Model
from polhode.core.quantity import (
    Floats,
    Name,
    NonNegative,
    Number,
    Positive,
    Quantity,
    Vector3,
    floats,
)
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.booms import design_length, require_on_boom

FASTEST_DEG_S = 1e6
Declination = Annotated[ArrayLike, Quantity(at_least=-90, at_most=90)]
Speed = Annotated[ArrayLike, Quantity(at_least=-FASTEST_DEG_S, at_most=FASTEST_DEG_S)]

# Each form that an event can take: the key that tells it, and all the others that it has.
_FORMS: dict[str, list[set[str]]] = {
    "break_m": [{"boom"}],
    "deployed_m": [{"boom", "speed_m_s"}],
    "impulse_n_s": [{"position_m"}, {"boom", "distance_m"}],
    "angular_impulse_n_m_s": [set()],
    "ra_deg": [{"dec_deg"}],
    "spin_rate_deg_s": [set()],
    "fuel_used_kg": [set()],
}
_MANOEUVRES = {"ra_deg", "spin_rate_deg_s", "fuel_used_kg"}


class Event(Model):
    """A manoeuvre, break, impulse or deployment. Simultaneous events act in the order listed."""

    time_s: NonNegative
    """When it happens. An output at this very time shows the state before it."""
    boom: Name | None = None
    """The boom that breaks, is struck or pays out. Each case may name its own."""
    break_m: NonNegative | None = None
    """A break: all beyond this distance from the root is lost, and the rest keeps its velocity."""
    deployed_m: Positive | None = None
    """A deployment or retraction, which lasts until the boom has this length."""
    speed_m_s: Positive | None = None
    """The speed of the deployment or retraction."""
    impulse_n_s: Vector3 | None = None
    """An impulse, in body axes: on the hub at `position_m`, or on `boom` at `distance_m`."""
    position_m: Vector3 | None = None
    """Where the hub is struck."""
    distance_m: NonNegative | None = None
    """How far from its root the boom is struck."""
    angular_impulse_n_m_s: Vector3 | None = None
    """A brief torque on the hub, in body axes, such as a pair of thrusters gives."""
    ra_deg: Number | None = None
    """With `dec_deg`, a slew: the right ascension in GCRS to which the momentum is turned."""
    dec_deg: Declination | None = None
    """The declination of the slew's target."""
    spin_rate_deg_s: Speed | None = None
    """A change to this spin rate. Its sign has the same meaning as in
    `propagate.spin_rate_deg_s`."""
    fuel_used_kg: NonNegative | None = None
    """A burn, which uses this much fuel and keeps the spin rate, the spin axis and the orbit."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        given = {key for key in type(self).model_fields if getattr(self, key) is not None}
        if "dec_deg" in given and "ra_deg" not in given:
            raise InputError("is required with dec_deg", "ra_deg")
        kinds = [key for key in _FORMS if key in given]
        if len(kinds) != 1:
            raise InputError(f"must have exactly one of {', '.join(_FORMS)}")
        forms = _FORMS[kinds[0]]
        if given - {"time_s", *kinds} not in forms:
            allowed = ", or with ".join(" and ".join(sorted(form)) or "time_s" for form in forms)
            raise InputError(f"must be given with {allowed}, and with no other key", kinds[0])
        return self

    @property
    def kind(self) -> str:
        """The key that tells what happens."""
        return next(key for key in _FORMS if getattr(self, key) is not None)

    @property
    def is_manoeuvre(self) -> bool:
        """Whether it is a jump of the steady spin, which needs no phase and excites no boom."""
        return self.kind in _MANOEUVRES

    def boom_numbers(self, spacecraft: Spacecraft) -> Floats:
        """Where `boom` stands among the spacecraft's."""
        matches = np.asarray(self.boom)[..., None] == np.array([*spacecraft.booms], str)
        if not matches.any(axis=-1).all():  # a misspelt name is no case to leave out
            name = str(np.asarray(self.boom)[~matches.any(axis=-1)][0])
            raise InputError(
                f"= {name!r}: must be one of spacecraft.booms ({', '.join(spacecraft.booms)})",
                "boom",
            )
        return floats(matches.argmax(axis=-1))

    def design_length(self, spacecraft: Spacecraft) -> Floats:
        """The length of that boom when it is whole."""
        lengths = {name: design_length(design) for name, design in spacecraft.boom_designs.items()}
        numbers, booms = self.boom_numbers(spacecraft), enumerate(spacecraft.booms.values())
        return floats(sum((numbers == number) * lengths[boom.design] for number, boom in booms))

    def check_against(self, spacecraft: Spacecraft) -> None:
        """Refuse a boom that the spacecraft lacks, or a place beyond its design's tip."""
        if self.boom is not None:
            tip = self.design_length(spacecraft)
            for key in ("break_m", "deployed_m", "distance_m"):
                if (distance := getattr(self, key)) is not None:
                    require_on_boom(key, floats(distance), tip)
