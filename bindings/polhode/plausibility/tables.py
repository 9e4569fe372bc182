"""The checks that apply to whichever tables an analysis reads."""

from typing import Any

import numpy as np

from polhode.core.quantity import floats
from polhode.core.remembered import remembered
from polhode.core.warn import warn_once
from polhode.plausibility import drag
from polhode.plausibility.parts import Size, check_spacecraft
from polhode.plausibility.ranges import check_ranges
from polhode.plausibility.warning import largest, warn_if
from polhode.spacecraft import Spacecraft

_LOWEST_PERIGEE_KM = 50.0  # a Doppler analysis, unlike a propagation, would not notice re-entry
_SHORTEST_PERIOD_S = 0.036
_MANY_TURNS = 1e8  # half a year at 2,000 deg/s


def check_values(spacecraft: Spacecraft, **tables: Any) -> None:
    """Warn of values that no spacecraft has. `tables` are named as in a scenario, or None.

    Raises:
        InputError: The air at perigee is as thick as at the ground.
    """
    orbit, air, spin, doppler, search = map(
        tables.get, ("orbit", "atmosphere", "propagate", "doppler", "locate_break")
    )
    if hasattr(air, "density_kg_m3"):
        drag.check_exponential_air(air, orbit)
    on_ground = doppler is not None and doppler.station_m is not None
    exempt = ("prior_cm_m", "simulation.cm_m") if on_ground else ()
    torques = getattr(spin, "torques", None) or ()
    with np.errstate(all="ignore"):  # absurd values may overflow, and still compare rightly
        if spin and spin.surface_media and spacecraft.surface and spacecraft.surface.is_tabulated:
            check_ranges("spacecraft", spacecraft)
            size = check_spacecraft(spacecraft, surface_acts=True)
        else:
            size = _checked_alone(spacecraft)
        for name, model in tables.items():
            if model is not None:
                check_ranges(name, model, exempt)
        if size:
            if (ballistic := getattr(orbit, "ballistic_coefficient_kg_m2", None)) is not None:
                drag.check_ballistic_coefficient(ballistic, spacecraft, size)
            if doppler and not on_ground:
                _check_centres(doppler, size)
            if search and search.cm_shift_m is not None:
                unlikely = largest(search.cm_shift_m) > 3 * size.radius_m
                problem = "that would move it out of the body; is it in metres?"
                warn_if(unlikely, "locate_break.cm_shift_m", problem)
    if doppler and orbit and not on_ground and hasattr(orbit, "perigee_km"):
        problem = "no orbit survives at that height; is it in km, not Earth radii?"
        warn_if(floats(orbit.perigee_km) < _LOWEST_PERIGEE_KM, "orbit.perigee_km", problem)
    if spin and spin.spin_period_s is not None:
        problem = "no spacecraft spins so fast; is it in seconds?"
        warn_if(floats(spin.spin_period_s) < _SHORTEST_PERIOD_S, "propagate.spin_period_s", problem)
    if spin and spacecraft.magnetorquers and "b-dot" not in torques:
        warn_once('spacecraft.magnetorquers stay off, since propagate.torques lacks "b-dot"')
    if spin and spin.method == "direct":
        _check_turns(spin)
    if spin and spacecraft.rods and "hysteresis" not in torques:
        warn_once('spacecraft.rods have no effect, since propagate.torques lacks "hysteresis"')
    if orbit and hasattr(orbit, "perigee_km") and "aerodynamic" in torques:
        drag.check_air_at_perigee(orbit.perigee_km)


@remembered
def _checked_alone(spacecraft: Spacecraft) -> Size | None:
    check_ranges("spacecraft", spacecraft)
    return check_spacecraft(spacecraft)


def _check_turns(spin: Any) -> None:
    rate = np.abs(spin.given_rate_deg_s) if spin.rate_deg_s is None else largest(spin.rate_deg_s)
    warn_if(
        rate / 360 * spin.span_s > _MANY_TURNS,
        "propagate.method",
        f'following over {_MANY_TURNS:.0e} turns takes long; check the span, or use "auto"',
    )


def _check_centres(doppler: Any, size: Size) -> None:
    size.check_position("doppler.prior_cm_m", doppler.prior_cm_m)
    if doppler.simulation:
        size.check_position("doppler.simulation.cm_m", doppler.simulation.cm_m)
