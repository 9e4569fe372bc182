"""What a gyro may read when the phase of the nutation is unknown.

The rate then lies somewhere on a closed curve in the body, the polhode:

    w(phi) = along sqrt(1 - m sin^2 phi) + middle sin phi + across cos phi
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.core.quantity import Floats
from polhode.estimation.sensors.gyro import as_read, as_true

_TINY = 1e-300
_NODES = (np.arange(8) + 0.5) * np.pi / 16
_NEWTON_STEPS = 4
_STEP = 1e-4  # rad
_NEAR_SEPARATRIX = 0.75  # m; beyond it, a slight change may turn the sense of the spin


class Prediction(NamedTuple):
    """Arrays of `[..., sample, channel]` in each sample's unit; NaN once a case has failed."""

    values: Floats
    """At the instant if the phase is followed, else the mean."""
    swing: Floats
    """The rms of the nutation's oscillation about the mean."""
    sense_known: Floats
    """0 where the opposite rate is as likely."""
    along: Floats
    middle: Floats
    across: Floats
    m: Floats
    perfect: Floats
    """What a magnetometer without errors would read."""
    gyro: Floats | None = None
    """The `response` of an imperfect gyro. It reads `values`; the polhode is the true one."""

    def case(self, index: int | slice) -> "Prediction":
        """One case, without the case axis, or a slice of them."""
        return Prediction._make(None if each is None else each[index] for each in self)

    def rows(self, chosen: NDArray[np.bool_ | np.int64]) -> "Prediction":
        """Some of the samples."""
        return Prediction._make([*(each[..., chosen, :] for each in self[:-1]), self.gyro])

    @property
    def width(self) -> Floats:
        """The semi-minor axis of each polhode."""
        return np.linalg.norm([self.middle, self.across], axis=-1).min(axis=0)

    @property
    def at_rest(self) -> Floats | float:
        """What the gyro reads at no rate, which does not turn with the sense of the spin."""
        return 0.0 if self.gyro is None else self.gyro[..., None, :, 3]

    def with_measured_sense(self, measured: Floats) -> Floats:
        """The values, with the sign of the measured rates wherever the sense is unknown."""
        if not (self.sense_known == 0).any():
            return self.values
        rest = self.at_rest
        rate = self.values - rest
        opposed = np.nansum(rate * (measured - rest), axis=-1, keepdims=True) < 0
        return np.where(opposed & (self.sense_known == 0), rest - rate, self.values)

    def fitted(self, measured: Floats, matched: NDArray[np.bool_], noise: Floats) -> Floats:
        """The nearest point of the polhode for the `matched` samples, and the rate for the rest.

        `noise` is the sensor's, for each sample.
        """
        fitted = self.with_measured_sense(measured).copy()
        if matched.any():
            gyro, readings = self.gyro, measured[matched]
            rates = readings if gyro is None else as_true(gyro, readings)
            nearest = self.rows(matched).nearest(rates, noise[matched])
            fitted[..., matched, :] = nearest if gyro is None else as_read(gyro, nearest)
        return fitted

    def nearest(self, measured: Floats, noise: Floats) -> Floats:
        """The point of each polhode from which the true rate `measured` likeliest came."""
        semi_axes = np.array([self.along, self.middle, self.across])
        sizes, m = np.linalg.norm(semi_axes, axis=-1), self.m[..., 0]
        axes = semi_axes / np.maximum(sizes, _TINY)[..., None]
        target = (axes * measured).sum(axis=-1)
        signs = np.where(target < 0, -1.0, 1.0)  # the curve is its own mirror image
        signs[0, (self.sense_known[..., 0] == 1) & (m < _NEAR_SEPARATRIX)] = 1.0
        target *= signs

        def at(phi: Floats) -> Floats:
            sine, cosine, _ = np.broadcast_arrays(np.sin(phi), np.cos(phi), m)
            return sizes * [np.sqrt(np.maximum(1 - m * sine**2, 0.0)), sine, cosine]

        phi = _NODES[np.argmin([((at(node) - target) ** 2).sum(axis=0) for node in _NODES], axis=0)]
        for _ in range(_NEWTON_STEPS):
            before, point, after = at(phi - _STEP), at(phi), at(phi + _STEP)
            slope, bend = (after - before) / (2 * _STEP), (after - 2 * point + before) / _STEP**2
            speed, miss = (slope**2).sum(axis=0) + _TINY, target - point
            stiffness = np.maximum(speed - (miss * bend).sum(axis=0), 0.2 * speed)
            step = np.clip((miss * slope).sum(axis=0) / stiffness, -_NODES[0], _NODES[0])
            phi = np.clip(phi + step, _STEP, np.pi / 2 - _STEP)
        # Noise puts more readings outside a curve than inside, which would bias the nutation.
        curvature = (bend - slope * (bend * slope).sum(axis=0) / speed) / speed
        shift = (
            0.5 * noise**2 * curvature / np.hypot(1.0, noise * np.linalg.norm(curvature, axis=0))
        )
        return np.asarray((axes * (signs * (at(phi) - shift))[..., None]).sum(axis=0))


def polhodes_through(rate: Floats, moments: Floats, axes: Floats) -> dict[str, Floats]:
    """`along`, `middle`, `across` and `m`, from a rate in principal axes, the major first."""
    major = (moments * (moments - moments[..., 1:2]) * rate**2).sum(axis=-1, keepdims=True) >= 0
    wa, wb, wc = np.moveaxis(np.where(major, rate, rate[..., ::-1]), -1, 0)
    a, b, c = np.moveaxis(np.where(major, moments, moments[..., ::-1]), -1, 0)
    ab, ac, bc = (np.abs(gap) + 1e-15 * b for gap in (a - b, a - c, b - c))
    # Two combinations of energy and squared momentum, each free of one component.
    nutation, spin = b * ab * wb**2 + c * ac * wc**2, a * ac * wa**2 + b * bc * wb**2
    sizes = np.sqrt([spin / (a * ac), nutation / (b * ab), nutation / (c * ac)])
    sizes[0] = np.copysign(sizes[0], wa)
    ordered = np.moveaxis(np.where(major[..., None], axes, axes[..., ::-1, :]), -2, 0)
    m = np.minimum(bc * nutation / (ab * spin + _TINY), 1.0)
    along, middle, across = sizes[..., None] * ordered
    return {"along": along, "middle": middle, "across": across, "m": m[..., None]}
