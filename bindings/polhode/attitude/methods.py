"""Which methods may take each case. Only its own inputs count, so neighbours cannot matter."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.attitude.effectors import Effectors
from polhode.attitude.settings import Propagation
from polhode.core.constants import DAY_S
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode_engine.attitude import layout, progress

# Direct integration of this much spin, or of this much orbit, takes about a tenth of a second.
_SHORT_SPIN_RAD = 2e5
_SHORT_SPAN_S = 3 * DAY_S
# Splitting costs in proportion to the spin and assumes nothing, so below these, averaging is
# used only within strict limits.
_FAST_SPIN_RAD_S = 1.5
_LONG_SPIN_RAD = 1e7
# Of a turn in one step. No low harmonic of the spin comes near the kicks' frequency.
_TURN_RAD = 2.0 * np.pi / 5.382
_USUAL_TOLERANCE = 3e-3
_LEAST_TOLERANCE = 1e-4  # that the coarse tables of the fast methods can meet
# Above this ratio of the slug's decay rate to the spin, implicit steps are cheaper than explicit.
_STIFF = 25.0
_GREATEST_RATE_GAIN = 1e-3  # over the spin rate
# Of these, the inputs tell how much they depend on a long body's roll angle.
_KNOWN_IN_ROLL = {"gravity-gradient", "eddy-current", "residual-dipole"}
_ALMOST_EQUAL = 3e-3  # the spacing of the major moments' inverses, over that to the minor's
_ROUNDING = 1e-13
_STRONGEST_FIELD_T = 5e-5


def is_short(settings: Propagation, spin_rad: float) -> bool:
    """Whether `auto` integrates a case that turns this far directly, as that is quick."""
    return spin_rad < _SHORT_SPIN_RAD and (settings.span_s < _SHORT_SPAN_S or not settings.torques)


def is_always_direct(settings: Propagation, spin_rad: float) -> bool:
    """Whether a case that turns this far under these settings is never split."""
    short = is_short(settings, spin_rad)
    strict = bool(np.min(settings.averaging_tolerance_in_use) < _LEAST_TOLERANCE)
    return settings.method == "direct" or not settings.torques or short or strict


def _ignores_roll(
    constants: Floats, settings: Propagation, effectors: Effectors, axes: Floats, speed: Floats
) -> ArrayLike:
    """Whether the major moments are almost equal, and the roll angle between them hardly matters.

    The part of the magnetic torques that turns with that angle must be negligible even if it never
    averages out. That of the gravity gradient is counted as the case is averaged.
    """
    if not all(isinstance(each, str) and each in _KNOWN_IN_ROLL for each in settings.torques or []):
        return False
    major, middle, minor = constants[:, layout.INVERSE_SHELL : layout.INVERSE_SHELL + 3].T
    inequality = (middle - major) / (minor - middle + 1e-300)
    torque = np.zeros(len(axes))
    if (dipole := effectors.parameters_of("residual-dipole", axes)).size:
        # A librating roll also rocks the long axis.
        rocking = np.sqrt(np.abs(inequality)) * np.abs(dipole[:, 2])
        torque += _STRONGEST_FIELD_T * (np.hypot(dipole[:, 0], dipole[:, 1]) + rocking)
    if (eddy := effectors.parameters_of("eddy-current", axes)).size:
        uneven = np.abs(eddy[:, 0] - eddy[:, 4]) + np.abs(eddy[:, [1, 2, 5]]).sum(axis=1)
        torque += _STRONGEST_FIELD_T**2 * speed * uneven
    negligible = torque * major * settings.span_s <= _USUAL_TOLERANCE * speed
    return (minor > middle) & (inequality < _ALMOST_EQUAL) & negligible


def _has_equal_moments(constants: Floats) -> NDArray[np.bool_]:
    major, middle, minor = constants[:, layout.INERTIA : layout.INERTIA + 3].T
    return np.asarray((major - middle <= _ROUNDING * middle) & (minor < middle))


def _stirs_slug(constants: Floats, state: Floats) -> NDArray[np.bool_]:
    """Whether the slug slips. With equal major moments, it rests only in an exact flat spin."""
    rate, slip = (state[:, first : first + 3] for first in (progress.RATE, progress.SLUG_RATE))
    unsteady = np.abs(rate[:, 2]) + norm(slip) > _ROUNDING * norm(rate)
    return np.asarray(unsteady & (constants[:, layout.SLUG] > 0.0))


def is_symmetric_top(constants: Floats, state: Floats) -> NDArray[np.bool_]:
    """Which torque-free rows, that averaging has refused, move in closed form."""
    refused = np.isfinite(state[:, progress.RESOLVE_UNTIL]) & (state[:, progress.SWINGING] == 0.0)
    if not refused.any():
        return refused
    return refused & _has_equal_moments(constants) & ~_stirs_slug(constants, state)


def choose_methods(
    constants: Floats,
    state: Floats,
    settings: Propagation,
    effectors: Effectors,
    span: float,
    exact: ArrayLike,
) -> None:
    """Set each case's SPLIT_ANGLE (0 if it is never split), and when averaging is first tried.

    The `exact` cases are integrated directly.
    """
    speed, exact = norm(state[:, progress.RATE : progress.RATE + 3]), np.asarray(exact)
    drag = constants[:, layout.VISCOSITY] * constants[:, layout.INVERSE_SHELL + 2]
    decay = constants[:, layout.RELAXATION] + drag
    state[:, progress.STIFF] = decay > _STIFF * np.maximum(speed, 1e-3)
    tolerance, spin = constants[:, layout.AVERAGING_TOLERANCE], speed * span
    direct = (spin < _SHORT_SPIN_RAD) | (settings.method == "direct") | exact
    averaged = ~direct
    if settings.torques and settings.method == "auto":
        direct = (direct & (span < _SHORT_SPAN_S)) | (tolerance < _LEAST_TOLERANCE) | exact
        if settings.averaging_tolerance is None:
            slow = (speed < _FAST_SPIN_RAD_S) & (spin < _LONG_SPIN_RAD)
            constants[:, layout.STRICT_LIMITS] = slow
        # Both fast methods take the torque for a small change to the free motion.
        axes = constants[:, layout.AXES : layout.AXES + 9].reshape(-1, 3, 3)
        if not direct.all():
            gain = effectors.rate_gain(axes, speed) * constants[:, layout.INVERSE_SHELL + 2]
            constants[:, layout.RATE_GAIN] = gain
            constants[:, layout.ROLL_IGNORED] = _ignores_roll(
                constants, settings, effectors, axes, speed
            )
            direct |= ~(gain <= _GREATEST_RATE_GAIN * speed)
        averaged &= effectors.allow("averaging")
        unsplit = not effectors.allow("splitting")
        if unsplit:
            direct |= ~averaged | (constants[:, layout.STRICT_LIMITS] > 0.0)
        averaged &= ~direct
        # The steps of both are of fourth order.
        shorter = np.sqrt(np.sqrt(np.minimum(tolerance / _USUAL_TOLERANCE, 1.0)))
        constants[:, layout.SPLIT_ANGLE] = np.where(direct | unsplit, 0.0, _TURN_RAD * shorter)
        constants[:, layout.STEP_FACTOR] = shorter
        tolerance[constants[:, layout.STRICT_LIMITS] > 0.0] = _USUAL_TOLERANCE
    elif not settings.torques:
        # Once a damper has all but stopped the roll, the rest of a long span would be direct.
        damped = constants[:, layout.SLUG] > 0.0
        axis = constants[:, layout.AXES + 6 : layout.AXES + 9]
        roll = np.abs(np.vecdot(axis, state[:, progress.RATE : progress.RATE + 3]))
        rolls = damped & (roll > _ROUNDING * speed) & _has_equal_moments(constants)
        constants[:, layout.ROLL_IGNORED] = rolls & (spin > _LONG_SPIN_RAD / 10)
    state[:, progress.RESOLVE_UNTIL] = np.where(averaged, 0.0, np.inf)
    state[:, progress.OVER_ORBIT] = averaged & bool(settings.torques)

    # The slug is locked as far as it relaxes faster than the body turns.
    slug, relaxation = constants[:, layout.SLUG], constants[:, layout.RELAXATION] ** 2
    locked = slug * relaxation / (relaxation + speed**2 + 1e-300)
    constants[:, layout.LOCKED_SLUG] = locked
    split_inertia = constants[:, layout.INERTIA : layout.INERTIA + 3] - (slug - locked)[:, None]
    constants[:, layout.INVERSE_SPLIT : layout.INVERSE_SPLIT + 3] = 1.0 / split_inertia
