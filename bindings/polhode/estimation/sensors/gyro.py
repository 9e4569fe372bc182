"""A three-axis rate gyro, and the spin rate, which is the size of its reading."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.geometry import norm, rotated
from polhode.core.model import Model
from polhode.core.quantity import Floats, Quantity, Vector3, per_case
from polhode.estimation.sensors.base import Observable, Sensor, sigma_spellings, spellings

_NAMED_UNITS = dict.fromkeys(["deg_s", "deg_sec", "dps"], 1.0) | {"rpm": 6.0}
_NAMED_UNITS |= dict.fromkeys(["rad_s", "rad_sec"], 180 / math.pi)
_UNITS = _NAMED_UNITS | {"hz": 360.0, "mrad_s": 0.18 / math.pi, "deg_h": 1 / 3600}
_NAMES = spellings(_NAMED_UNITS, "w", "w_", "omega_", "rate_", "gyro_", axes="xyz")
_NAMES[tuple(f"rate_deg_s[{axis}]" for axis in range(3))] = 1.0  # as exported
_SIGMAS = sigma_spellings(_NAMED_UNITS)


class GyroErrors(Model):
    """The gyro reads `scale` times the rate along its own axes, plus `bias_deg_s`."""

    bias_deg_s: Vector3 = (0.0, 0.0, 0.0)
    """What each axis reads at rest."""
    scale: Annotated[ArrayLike, Quantity((3,), above=0)] = (1.0, 1.0, 1.0)
    """Each axis's reading over the true rate."""
    misalignment_deg: Vector3 = (0.0, 0.0, 0.0)
    """The rotation vector that turns the body's axes into the gyro's."""

    def response(self, cases: int) -> Floats:
        """`[case, axis, 4]`: the matrix that multiplies the body rate, and then the bias."""
        turn = np.radians(per_case(self.misalignment_deg, cases, (3,)))
        half = norm(turn)[:, None] / 2
        quaternion = np.hstack([turn / 2 * np.sinc(half / np.pi), np.cos(half)])
        scale, bias = (per_case(v, cases, (3,))[..., None] for v in (self.scale, self.bias_deg_s))
        return np.concatenate([scale * rotated(quaternion[:, None], np.eye(3)), bias], axis=-1)

    def applied(self, rate: Floats) -> Floats:
        """The readings of `rate[case, sample, axis]`."""
        return as_read(self.response(len(rate)), rate)


def as_read(response: Floats, rate: Floats) -> Floats:
    """A gyro's readings of `rate[..., sample, axis]`."""
    return rate @ response[..., :3].mT + response[..., None, :, 3]


def as_true(response: Floats, readings: Floats) -> Floats:
    """The inverse of `as_read`."""
    return (readings - response[..., None, :, 3]) @ np.linalg.inv(response[..., :3]).mT


_RATES = Observable(
    _UNITS, _NAMES, _SIGMAS, r"gyr\w*|omega|w|rates?|angvel|angular|imu", saturates=True
)
GYRO = Sensor(
    "gyro",
    ("wx_deg_s", "wy_deg_s", "wz_deg_s"),
    {"gyro": _RATES},
    predict=lambda motion: motion["rate_deg_s"],
    spin_deg_s=norm,
)

_SPIN_NAMES = spellings(_NAMED_UNITS, "spin_rate")
_SPIN = Observable(
    _UNITS, _SPIN_NAMES, _SIGMAS, r"spin\w*|frequency|rpm", to_channels=np.abs, saturates=True
)
SPIN_RATE = Sensor(
    "spin_rate",
    ("spin_rate_deg_s",),
    {"spin_rate": _SPIN},
    predict=lambda motion: motion["spin_rate_deg_s"][..., None],
    spin_deg_s=lambda rate: rate[:, 0],
)
