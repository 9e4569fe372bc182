"""Hysteresis rods."""

import math
from typing import Self

import numpy as np
from pydantic import model_validator

from polhode.core.errors import require
from polhode.core.geometry import require_direction, unit
from polhode.core.model import Model
from polhode.core.quantity import Floats, Positive, Vector3, floats

MU0_T_M_A = 4e-7 * math.pi
_MOST_SATURATION_T = 2.5  # iron-cobalt, which saturates last, has 2.4


class Rod(Model):
    """Identical rods along one axis, for the `hysteresis` torque.
    The loop is that of a whole rod against the applied field, not that of its material.
    """

    axis: Vector3
    """The direction of the rods, in body axes. Its length does not matter."""
    count: Positive = 1.0
    """How many rods there are. It scales their moment, so need not be whole."""
    length_m: Positive
    """The length of one rod."""
    diameter_m: Positive
    """Its diameter; for a strip, that of a circle of the same area."""
    coercivity_a_m: Positive
    """Hc, the applied field at which the rod's flux density is zero."""
    remanence_t: Positive
    """Br, the rod's mean flux density in no field. It is far below that of a datasheet."""
    saturation_t: Positive
    """Bs, the mean flux density that the rod approaches in a strong field."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_direction(self.axis, "axis")
        length, saturation = floats(self.length_m), floats(self.saturation_t)
        require(
            floats(self.diameter_m) < length,
            "diameter_m",
            self.diameter_m,
            "must be below length_m, {length:g}; is it in metres?",
            length=length,
        )
        require(
            saturation <= _MOST_SATURATION_T,
            "saturation_t",
            saturation,
            f"no material has over {_MOST_SATURATION_T} T; is it in tesla, not gauss?",
        )
        require(
            floats(self.remanence_t) < saturation,
            "remanence_t",
            self.remanence_t,
            "must be below saturation_t, {saturation:g}",
            saturation=saturation,
        )
        return self

    @property
    def apparent_permeability(self) -> Floats:
        """Br / (mu0 Hc): the loop's mean slope between coercivity and remanence."""
        return floats(self.remanence_t) / (MU0_T_M_A * floats(self.coercivity_a_m))

    @property
    def most_permeability(self) -> Floats:
        """1 / N, which its own demagnetising field allows. N is that of a prolate spheroid."""
        ratio = floats(self.length_m) / floats(self.diameter_m)
        excess = ratio**2 - 1.0
        return floats(excess / (ratio * np.arccosh(ratio) / np.sqrt(excess) - 1.0))

    @property
    def scaled_axis(self) -> Floats:
        """The axis, scaled so that its dot product with the Earth's flux density is H / Hc."""
        return unit(self.axis) / (MU0_T_M_A * floats(self.coercivity_a_m))[..., None]

    @property
    def steepness(self) -> Floats:
        """k Hc, in the law of Flatley and Henretty."""
        return np.tan(0.5 * math.pi * floats(self.remanence_t) / floats(self.saturation_t))

    @property
    def scaled_moment(self) -> Floats:
        """The dipole is this times atan(S) times `scaled_axis`."""
        volume = math.pi / 4 * floats(self.diameter_m) ** 2 * floats(self.length_m)
        flux = 2 / math.pi * floats(self.saturation_t)
        return floats(self.count) * volume * flux * floats(self.coercivity_a_m)
