"""A three-axis magnetometer."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.geometry import norm
from polhode.core.model import Model
from polhode.core.quantity import Floats, Quantity, Vector3, per_case
from polhode.estimation.sensors.base import Observable, Sensor, sigma_spellings, spellings

_NANOTESLA = {"nt": 1.0, "ut": 1e3, "µt": 1e3, "t": 1e9, "mg": 1e2, "g": 1e5, "gauss": 1e5}
_NAMES = spellings(_NANOTESLA, "b", "b_", "mag_", axes="xyz")
_NAMES[tuple(f"magnetometer_nt[{axis}]" for axis in range(3))] = 1.0  # as exported


class MagnetometerErrors(Model):
    """The magnetometer reads `gain` times the field in body axes, plus its biases."""

    bias_nt: Vector3 = (0.0, 0.0, 0.0)
    """What each axis reads in no field, as from the spacecraft's own magnets."""
    gain: Annotated[ArrayLike, Quantity((3, 3), tensor=False)] = (
        (1.0, 0.0, 0.0),
        (0.0, 1.0, 0.0),
        (0.0, 0.0, 1.0),
    )
    """Each row gives one axis's reading from the field: its scale, misalignment and soft iron."""
    orbit_bias_nt: Annotated[ArrayLike, Quantity((2, 3))] = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    """Two vectors, which are multiplied by the cosine and the sine of the angle from orbit noon."""
    eclipse_bias_nt: Vector3 = (0.0, 0.0, 0.0)
    """What is added in eclipse, as when the solar panels' currents stop."""

    @property
    def varies(self) -> bool:
        """Whether the bias depends on the place in the orbit."""
        return bool(np.any(self.orbit_bias_nt) or np.any(self.eclipse_bias_nt))

    def applied(self, field_nt: Floats, bias_terms: Floats) -> Floats:
        """The readings of `field_nt[case, sample, axis]`.

        `bias_terms[sample]` are 1, the cosine, the sine, and the share of the Sun that is hidden.
        """
        cases = len(field_nt)
        steady, eclipse = (per_case(v, cases, (3,)) for v in (self.bias_nt, self.eclipse_bias_nt))
        biases = [steady[:, None], per_case(self.orbit_bias_nt, cases, (2, 3)), eclipse[:, None]]
        return field_nt @ per_case(self.gain, cases, (3, 3)).mT + bias_terms @ np.hstack(biases)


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
