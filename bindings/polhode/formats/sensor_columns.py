"""The quantities that telemetry may hold: their units, and their usual column names."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from polhode.formats.gyro import BODY_RATE, RATE_UNITS, rate_spellings
from polhode.formats.tables.header import column_key
from polhode.formats.telemetry import Spellings

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "day": 86400.0}
NANOTESLA = {"nt": 1.0, "ut": 1e3, "µt": 1e3, "t": 1e9, "mg": 1e2, "g": 1e5, "gauss": 1e5}
_DEGREES = {"deg": 1.0, "rad": 180 / math.pi, "arcmin": 1 / 60, "arcsec": 1 / 3600}
_RATES = RATE_UNITS | {"hz": 360.0, "mrad_s": 0.18 / math.pi, "deg_h": 1 / 3600}


class Sensed(NamedTuple):
    """One quantity. Each factor leads to the first of its units."""

    width: int
    units: Mapping[str, float]
    spellings: Spellings
    sigma_spellings: Spellings

    def factor(self, unit: str) -> float | None:
        """Of a unit in any spelling, such as `deg/s` or `°/s`; None if it is not this one's."""
        known = {column_key(name): factor for name, factor in self.units.items()}
        return known.get(column_key(unit))


def _spelt(units: Mapping[str, float], *stems: tuple[str, ...]) -> dict[tuple[str, ...], float]:
    return {
        tuple(f"{stem}_{unit}" for stem in each): factor
        for each in stems
        for unit, factor in units.items()
    }


def _sigmas(units: Mapping[str, float], *stems: str) -> dict[tuple[str, ...], float]:
    own = (name for stem in stems for name in (f"{stem}_sigma", f"sigma_{stem}"))
    return _spelt(units, *((name,) for name in (*own, "sigma")))


FIELD = _spelt(NANOTESLA, *(tuple(stem + a for a in "xyz") for stem in ("b", "b_", "mag_")))
FIELD[tuple(f"magnetometer_nt[{i}]" for i in range(3))] = 1.0  # as exported
# Not q0 to q3, nor q1 to q4: teams differ on which end is the scalar.
_QUATERNIONS = [tuple(stem + part for part in "xyzw") for stem in ("q", "q_", "quaternion_")]
_RATE_SIGMA = rate_spellings(("sigma",))

SENSED = {
    "gyro": Sensed(3, _RATES, BODY_RATE, _RATE_SIGMA),
    "spin_rate": Sensed(1, _RATES, rate_spellings(("spin_rate",)), _RATE_SIGMA),
    "spin_period": Sensed(
        1,
        SECONDS,
        _spelt(SECONDS, ("spin_period",), ("period",)),
        _sigmas(SECONDS, "spin_period", "period"),
    ),
    "ra": Sensed(1, _DEGREES | {"h": 15.0}, _spelt(_DEGREES, ("ra",)), _sigmas(_DEGREES, "ra")),
    "dec": Sensed(1, _DEGREES, _spelt(_DEGREES, ("dec",)), _sigmas(_DEGREES, "dec")),
    "magnetometer": Sensed(3, NANOTESLA, FIELD, _sigmas(NANOTESLA, "mag")),
    "quaternion": Sensed(
        4,
        _DEGREES,
        dict.fromkeys([*_QUATERNIONS, ("q1", "q2", "q3", "qc")], 1.0),
        _sigmas(_DEGREES, "attitude"),
    ),
}
