"""What every analysis checks before it starts."""

from typing import Any

from polhode.mass.toppling import check_upright
from polhode.plausibility.tables import check_values
from polhode.spacecraft import Spacecraft


def check_plausible(spacecraft: Spacecraft, **tables: Any) -> None:
    """`check_values`, and a warning if the analysis would start from a flat spin."""
    check_values(spacecraft, **tables)
    spin, doppler, search = map(tables.get, ("propagate", "doppler", "locate_break"))
    uses_booms = spacecraft.booms and (spin or search or (doppler and doppler.fuel))
    about_major_axis = spin and spin.rate_deg_s is None and spin.spin_axis is None
    about_major_axis = about_major_axis and "nominal_axis" not in spacecraft.model_fields_set
    if (spacecraft.body or spacecraft.fuel_table) and (uses_booms or about_major_axis):
        check_upright(spacecraft)
