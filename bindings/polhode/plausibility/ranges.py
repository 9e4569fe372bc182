"""Keys whose value can be judged alone."""

import functools
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.model import Model
from polhode.core.quantity import floats
from polhode.plausibility.warning import largest, warn_if

# For radians under a key in degrees. Small angles are real, so only the digits can tell.
_GRID_DEG = 0.1
_EXACT = 1e-12  # relative; a million drawn values are unlikely to hold one so close
_LEAST_DECIMALS = 4  # with these, one angle in 170 looks like whole degrees by chance
_TURN = 2 * np.pi + 1e-3


class _Range(NamedTuple):
    most: float
    problem: str
    least: float = 0.0


_SPIN = _Range(1e4, "no spacecraft spins so fast; is it in deg/s?")
_POSITION = _Range(60.0, "that is further out than any part of the ISS; is it in metres?")
_POSITION_SIGMA = _Range(1.0, "a part's position is known far better than that; is it in metres?")
_NOISE = _Range(1e-6, "that is over 300 m/s; give a fraction of the frequency, not m/s or Hz")
_FRACTION = _Range(1.0, "that is over 100 %; give a fraction, not a percentage")

_RANGES = {
    "*rate_deg_s": _SPIN,
    "spacecraft.antennas_m.*": _POSITION,
    "spacecraft.thrusters.moment_arm_m": _POSITION,
    "spacecraft.thrusters.specific_impulse_s": _Range(
        1e4, "cold gas has 60 s and ion engines 4,000; is it in seconds?", 10.0
    ),
    "spacecraft.magnetorquers.*.max_dipole_a_m2": _Range(
        1e4, "the largest coils give a few thousand; is it in A m2, not pole-cm?"
    ),
    "spacecraft.b_dot.period_s": _Range(
        90.0, "controllers sample every few seconds or faster; is it in seconds, not ms?"
    ),
    "spacecraft.boom_designs.*.density_kg_m": _Range(
        1.0, "wire booms weigh a few grams a metre; is it in kg/m, not g/m?"
    ),
    "spacecraft.boom_designs.*.length_m": _Range(
        35e3, "that is longer than any tether flown; is it in metres?"
    ),
    "spacecraft.surface.box_m": _Range(200.0, "that is larger than the ISS; is it in metres?"),
    "spacecraft.surface*.exit_ratio": _Range(
        2.0, "molecules leave no faster than they came; give a ratio, not a speed or a percentage"
    ),
    "orbit.perigee_km": _Range(
        1.5e5, "that is a large part of the distance to the Moon; is it in km, not metres?"
    ),
    "orbit.apogee_km": _Range(
        4.5e5, "that is beyond the Moon, whose pull is left out; is it in km, not metres?"
    ),
    "orbit.ballistic_coefficient_kg_m2": _Range(
        5e3, "balloons have 0.04 and tungsten balls 2,000; is it m / (Cd A), in kg/m2?", 0.025
    ),
    "atmosphere.altitude_km": _Range(5e3, "there is no air so high; is it in km, not metres?"),
    "atmosphere.scale_height_km": _Range(
        2e3, "a scale height is from 5 km to a few hundred; is it in km?", 2.0
    ),
    "atmosphere.density_factor": _Range(
        30.0,
        "the atmosphere model's error is never so large; give a factor, not a density or a "
        "percentage",
        0.01,
    ),
    "doppler.noise": _NOISE,
    "doppler.simulation.noise": _NOISE,
    "doppler.simulation.cm_m": _POSITION,
    "doppler.prior_cm_m": _POSITION,
    "doppler.fuel.height_m": _POSITION,
    "doppler.phase_centre_sigma_m": _POSITION_SIGMA,
    "doppler.simulation.antenna_offset*": _POSITION_SIGMA,
    "doppler.max_range_km": _Range(
        2e6, "so wide a limit rejects no measurement; is it in km, not metres?"
    ),
    "locate_break.spin_axis*_sigma_deg": _Range(
        20.0, "so uncertain an axis cannot locate a break; is it in degrees?"
    ),
    "locate_break.uncertain.root_sigma_m": _POSITION_SIGMA,
    "locate_break.uncertain.cm_height_sigma_m": _POSITION_SIGMA,
    "locate_break.uncertain.*_sigma": _FRACTION,
}


@functools.lru_cache(maxsize=4096)
def _range_of(key: str) -> _Range | None:
    return next((found for pattern, found in _RANGES.items() if fnmatchcase(key, pattern)), None)


def _typed_from_degrees(value: float) -> bool:
    """Whether it is whole degrees, converted and then rounded to many decimals."""
    whole = float(np.radians(np.rint(np.degrees(value))))
    long = value != round(value, _LEAST_DECIMALS - 1)
    return long and any(value == round(whole, places) for places in range(_LEAST_DECIMALS, 13))


def _check_degrees(key: str, value: ArrayLike, axes: int, *, typed: bool) -> None:
    """Warn of what is a round number of degrees if read as radians.

    Only a `typed` value, as opposed to a swept one, may have been rounded since.
    """
    size = np.abs(floats(value))
    steps = np.degrees(size) / _GRID_DEG
    unlikely = (np.abs(steps - np.rint(steps)) < _EXACT * steps) & (size < _TURN)
    if typed and not axes:
        unlikely |= size < _TURN and _typed_from_degrees(float(size))
    given = size[unlikely].max(initial=0.0)
    cases = unlikely.any(axis=-1) if axes else unlikely
    detail = "{:.6g} equals {:.4g} degrees expressed in radians"
    warn_if(cases, key, "is it in degrees, not radians?", detail, given, np.degrees(given))


def check_ranges(table: str, model: Model, exempt: tuple[str, ...] = ()) -> None:
    """Warn of each of the model's numbers that is outside the range of real ones."""
    for name, marker, value in model.quantities():
        key = f"{table}.{name}"
        if name.endswith(("_deg", "_deg_s")):
            _check_degrees(key, value, len(marker.shape), typed=not marker.has_cases(value))
        if (usual := _range_of(key)) and name not in exempt:
            size = largest(value, len(marker.shape))
            unlikely = (size > usual.most) | (size < usual.least)
            warn_if(unlikely, key, usual.problem, "it has the size {:.4g}", size)
