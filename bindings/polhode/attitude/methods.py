"""Which methods may take each case. Only its own inputs count, so neighbours cannot matter."""

import numpy as np
from numpy.typing import ArrayLike

from polhode.attitude.effectors import Effectors
from polhode.attitude.settings import Propagation
from polhode.core.geometry import norm
from polhode.core.quantity import Floats
from polhode_engine.attitude import layout, progress

# Direct integration of this much spin, or of this much orbit, takes about a tenth of a second.
_SHORT_SPIN_RAD = 2e5
_SHORT_SPAN_S = 3 * 86400.0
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


def is_short(settings: Propagation, spin_rad: float) -> bool:
    """Whether `auto` integrates a case that turns this far directly, as that is quick."""
    return spin_rad < _SHORT_SPIN_RAD and (settings.span_s < _SHORT_SPAN_S or not settings.torques)


def is_always_direct(settings: Propagation, spin_rad: float) -> bool:
    """Whether a case that turns this far under these settings is never split."""
    short = is_short(settings, spin_rad)
    strict = bool(np.min(settings.averaging_tolerance_in_use) < _LEAST_TOLERANCE)
    return settings.method == "direct" or not settings.torques or short or strict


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
    state[:, progress.RESOLVE_UNTIL] = np.where(averaged, 0.0, np.inf)
    state[:, progress.OVER_ORBIT] = averaged & bool(settings.torques)

    # The slug is locked as far as it relaxes faster than the body turns.
    slug, relaxation = constants[:, layout.SLUG], constants[:, layout.RELAXATION] ** 2
    locked = slug * relaxation / (relaxation + speed**2 + 1e-300)
    constants[:, layout.LOCKED_SLUG] = locked
    split_inertia = constants[:, layout.INERTIA : layout.INERTIA + 3] - (slug - locked)[:, None]
    constants[:, layout.INVERSE_SPLIT : layout.INVERSE_SPLIT + 3] = 1.0 / split_inertia
