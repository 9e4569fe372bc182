"""Keys of a spacecraft that have no effect on an analysis, so that sweeping them is refused."""

from polhode.spacecraft import Spacecraft


def idle_keys(spacecraft: Spacecraft, *, free_booms: bool = False) -> tuple[str, ...]:
    """Those that no part of this spacecraft refers to. Hinges count only with free booms."""
    used = {boom.design for boom in spacecraft.booms.values()}
    keys = [f"boom_designs.{name}" for name in spacecraft.boom_designs if name not in used]
    shared_fuel = any(tank.fuel_fraction is None for tank in spacecraft.tanks.values())
    if not (shared_fuel or spacecraft.fuel_table):
        keys.append("fuel_fraction")
    if not free_booms:
        keys.append("booms.*.hinge_damping_n_m_s")
    if not (free_booms and any(b.hinge_damping_n_m_s is None for b in spacecraft.booms.values())):
        keys.append("hinge_damping_n_m_s")
    return tuple(f"spacecraft.{key}" for key in keys)


def massless_keys(spacecraft: Spacecraft) -> tuple[str, ...]:
    """Those that have no bearing on its mass properties."""
    parts = ("damper", "surface", "magnetics", "antennas_m")
    return (*(f"spacecraft.{part}" for part in parts), *idle_keys(spacecraft))
