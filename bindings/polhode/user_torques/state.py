"""The first argument of a user's torque."""

from typing import Any

from polhode.core.keys import unknown_key
from polhode.user_torques.definition import PARTS
from polhode.vectors import Vector
from polhode.vectors.scalars import NotCompilableError, Scalar
from polhode_engine.attitude.effectors.programmed import NUMBER_INPUTS, VECTOR_INPUTS

# Each attribute's name in the engine, and the parts of the environment that bring it.
_ATTRIBUTES = {
    "rate_rad_s": ("rate", ()),
    "position_m": ("position", PARTS),
    "airspeed_m_s": ("airspeed", ("air",)),
    "density_kg_m3": ("density", ("air",)),
    "field_t": ("field", ("field",)),
    "field_rate_t_s": ("field_rate", ("field",)),
    "toward_sun": ("toward_sun", ("sun",)),
    "sunlight_pa": ("sunlight", ("sun",)),
}


class State:
    """The body rate, and those parts of the environment that the torque says it reads."""

    def __init__(self, reads: tuple[str, ...]) -> None:
        self._reads = set(reads)
        inputs: dict[str, Any] = {}
        for place, name in enumerate(NUMBER_INPUTS, 3 * len(VECTOR_INPUTS)):
            inputs[name] = Scalar("state", given=place)
            inputs[name].invariant = True
        sizes = {"position": inputs["radius"], "airspeed": inputs["speed"], "toward_sun": 1.0}
        for index, name in enumerate(VECTOR_INPUTS):
            components = [Scalar("state", given=3 * index + axis) for axis in range(3)]
            inputs[name] = Vector(components, turned=True, size=sizes.get(name))
            inputs[name].in_space = True
        self._inputs = inputs

    def __getattr__(self, attribute: str) -> Any:
        if attribute not in _ATTRIBUTES:
            raise AttributeError(f"state.{attribute}: {unknown_key(attribute, _ATTRIBUTES)}")
        name, parts = _ATTRIBUTES[attribute]
        if parts and not self._reads.intersection(parts):
            raise NotCompilableError(f'state.{attribute} needs @polhode.torque(reads="{parts[0]}")')
        return self._inputs[name]
