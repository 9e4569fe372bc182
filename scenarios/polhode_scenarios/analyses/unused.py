"""Keys of a spacecraft that have no effect on an analysis, so that sweeping them is refused."""

import re
from collections.abc import Collection, Iterable, Mapping

from polhode.estimation.uncertain import Distribution, Prior
from polhode.spacecraft import Spacecraft, Sphere, Wire
from polhode_scenarios.analyses.base import Scenario

MASSLESS_PARTS = (
    "surface",
    "magnetics",
    "magnetorquers",
    "b_dot",
    "rods",
    "antennas_m",
    "thrusters",
)


def is_among(key: str, patterns: Iterable[str]) -> bool:
    """Whether a key is one of these, or a part of one. `*` matches anything."""
    expressions = (re.escape(pattern).replace(r"\*", ".*") for pattern in patterns)
    return any(re.fullmatch(each + r"([.\[].*)?", key) for each in expressions)


def used_uncertain(
    uncertain: Mapping[str, Distribution], scenario: Scenario, unused: tuple[str, ...]
) -> dict[str, Distribution]:
    """The uncertain keys that can change this result. One description serves many analyses."""
    given = {name for name, table in scenario if table is not None}
    read = {key: each for key, each in uncertain.items() if key.partition(".")[0] in given}
    Prior(read, scenario)  # refuses a misspelt key, even in a table that has no effect
    return {key: each for key, each in read.items() if not is_among(key, unused)}


def boom_surface_keys(spacecraft: Spacecraft, acting: Collection[str] = ()) -> tuple[str, ...]:
    """The booms' surface keys that have no effect while only these of air, sun and drag act."""
    names = [] if "air" in acting else ["sigma_n", "sigma_t", "exit_ratio"]
    names += [] if "sun" in acting else ["specular", "diffuse"]
    keys = [f"*.{name}" for name in names]
    for name, design in spacecraft.boom_designs.items():
        for index, segment in enumerate(design):
            if isinstance(segment, Sphere):  # a mirrored ball is pushed as hard as a black one
                keys.append(f"{name}[{index}].specular")
            if isinstance(segment, Wire) and not {"air", "sun", "drag"} & set(acting):
                keys.append(f"{name}[{index}].diameter_m")
    return tuple(f"spacecraft.boom_designs.{key}" for key in keys)


def idle_keys(
    spacecraft: Spacecraft, *, free_booms: bool = False, acting: Collection[str] = ()
) -> tuple[str, ...]:
    """The keys that no part of this spacecraft refers to. Hinges count only with free booms."""
    used = {boom.design for boom in spacecraft.booms.values()}
    keys = [f"boom_designs.{name}" for name in spacecraft.boom_designs if name not in used]
    shared_fuel = any(tank.fuel_fraction is None for tank in spacecraft.tanks.values())
    if not (shared_fuel or spacecraft.fuel_table):
        keys.append("fuel_fraction")
    if not free_booms:
        keys.append("booms.*.hinge_damping_n_m_s")
    if not (free_booms and any(b.hinge_damping_n_m_s is None for b in spacecraft.booms.values())):
        keys.append("hinge_damping_n_m_s")
    return (*(f"spacecraft.{key}" for key in keys), *boom_surface_keys(spacecraft, acting))


def massless_keys(spacecraft: Spacecraft, *, free_booms: bool = False) -> tuple[str, ...]:
    """The keys that affect neither the mass properties nor, with `free_booms`, the ringing."""
    parts = MASSLESS_PARTS if free_booms else (*MASSLESS_PARTS, "damper")
    idle = idle_keys(spacecraft, free_booms=free_booms)
    return (*(f"spacecraft.{part}" for part in parts), *idle)
