"""A three-axis magnetometer."""

import numpy as np

from polhode.core.geometry import norm
from polhode.core.model import Model
from polhode.core.quantity import Floats, Vector3, per_case
from polhode.estimation.sensors.base import Observable, Sensor, sigma_spellings, spellings

_NANOTESLA = {"nt": 1.0, "ut": 1e3, "µt": 1e3, "t": 1e9, "mg": 1e2, "g": 1e5, "gauss": 1e5}
_NAMES = spellings(_NANOTESLA, "b", "b_", "mag_", axes="xyz")
_NAMES[tuple(f"magnetometer_nt[{axis}]" for axis in range(3))] = 1.0  # as exported


class MagnetometerErrors(Model):
    """The magnetometer reads the field in body axes, plus `bias_nt`."""

    bias_nt: Vector3 = (0.0, 0.0, 0.0)
    """What each axis reads in no field, as from the spacecraft's own magnets."""

    def applied(self, field_nt: Floats) -> Floats:
        """The readings of `field_nt[case, sample, axis]`."""
        return field_nt + per_case(self.bias_nt, len(field_nt), (3,))[:, None]


_FIELD = Observable(
    _NANOTESLA | {"mt": 1e6},
    _NAMES,
    sigma_spellings(_NANOTESLA, "mag"),
    keywords=r"mag\w*|mtm|mgm|tam|b|bfield|field",
    impossible=lambda field: norm(field) == 0,
    saturates=True,
)
MAGNETOMETER = Sensor(
    "magnetometer",
    ("bx_nt", "by_nt", "bz_nt"),
    {"magnetometer": _FIELD},
    predict=lambda motion: motion["magnetometer_nt"],
    records=("magnetometer",),
    turn_deg=lambda field: np.degrees(norm(np.diff(field, axis=0)) / (norm(field[1:]) + 1.0)),
)
