"""Whether a fit follows the motion turn by turn, or rests on the polhode and its means."""

import numpy as np

from polhode.attitude import environments, governed
from polhode.attitude.ballistics import with_drag
from polhode.attitude.bodies import Bodies
from polhode.attitude.effectors import Effectors
from polhode.attitude.table_store import TableStore
from polhode.core.errors import InputError
from polhode.core.model import case_count
from polhode.environment.orbits.base import time_zero
from polhode.estimation.mapping import SENSORS
from polhode.estimation.measurements import Measurements
from polhode.fitting.model import Tables
from polhode.fitting.settings import Fit

_SHORT_ARC_TURNS = 3000
_FEWEST_SAMPLES_A_TURN = 2
_SLOW_SHARE = 0.1  # of the samples; the slowest alone may be a spike
_DIPOLE = "spacecraft.magnetics.dipole_a_m2"


def follows_phase(data: Measurements, fit: Fit, tables: Tables) -> bool:
    """By default, if the samples show each turn, and there are few enough turns to follow."""
    spacecraft, settings = tables.spacecraft, tables.propagate
    means = fit.averaged or bool(fit.bin_s)
    phased = [kind for kind in data.kinds if SENSORS[kind].needs_phase]
    # A gyro's means are those of a rigid body's nutation, which swinging booms change.
    steady = (
        settings.rate_deg_s is None and settings.spin_axis is None and not settings.is_disturbed
    )
    wobbles = spacecraft.booms and settings.booms == "auto" and not steady and "gyro" in data.kinds
    governor = None if phased else _governor(data, tables)
    if phased or wobbles or governor or settings.booms == "free":
        if not means and fit.follow_phase is not False:
            return True
        how = "fitted turn by turn; leave out fit.averaged, fit.bin_s and follow_phase = false"
        if phased:
            raise InputError(f"holds a {phased[0]}, which is {how}", "fit.telemetry")
        if governor:
            key, cause = governor
            raise InputError(f"{cause} the body off its polhode; such a body is {how}", key)
        problem = (
            f'= "{settings.booms}": free booms are {how}, or give "frozen" to treat them as rigid'
        )
        raise InputError(problem, "propagate.booms")
    if fit.follow_phase is not None or means:
        return bool(fit.follow_phase)
    times = data.time_s[data.is_of("gyro") | data.is_of("spin_rate")]
    if not len(times):
        return False
    turns_per_s = data.peak_rate_deg_s / 360
    dense = turns_per_s * np.median(np.diff(times, prepend=0.0)) * _FEWEST_SAMPLES_A_TURN < 1
    return bool(dense and turns_per_s * data.time_s[-1] < _SHORT_ARC_TURNS)


def require_weak_magnet(data: Measurements, tables: Tables, estimate: dict[str, float]) -> None:
    """Refuse a fit without the phase whose dipole has come out too strong for that."""
    dipole = {k: v for k, v in estimate.items() if k.startswith(_DIPOLE) and np.isfinite(v)}
    if dipole and _has_strong_magnet(data, tables.with_values(dipole)):
        raise InputError(
            "is estimated strong enough to take the body off its polhode; "
            "set fit.follow_phase = true, without averaged or bin_s",
            _DIPOLE,
        )


def _governor(data: Measurements, tables: Tables) -> tuple[str, str] | None:
    """The key of whatever takes the body off its polhode, and the start of a message about it."""
    spacecraft, settings = tables.spacecraft, tables.propagate
    if spacecraft.wheels:
        return "spacecraft.wheels", "take"
    if not Effectors(spacecraft, settings).keep_polhode:
        cause = "has a torque with a state of its own, such as hysteresis or B-dot, which takes"
        return "propagate.torques", cause
    if _has_strong_magnet(data, tables):
        return _DIPOLE, "is strong enough at these rates to take"
    return None


def _has_strong_magnet(data: Measurements, tables: Tables) -> bool:
    """At the slower of the measured rates, or else at the initial one."""
    spacecraft, settings, air = tables.spacecraft, tables.propagate, tables.atmosphere
    if governed.MAGNET not in settings.torque_names:
        return False
    count = case_count(tables) or 1
    orbit = with_drag(spacecraft, tables.orbit, air, settings.span_s)
    bodies = Bodies(spacecraft, settings, count, np.ones(count), time_zero(settings.epoch, orbit))
    groups = environments.groups(settings, orbit, air, count, TableStore())
    spins = data.spin_deg_s[np.isfinite(data.spin_deg_s)]
    given = np.abs(settings.given_rate_deg_s).max()
    spin = np.radians(np.quantile(spins, _SLOW_SHARE) if len(spins) else given)
    torque_n_m = governed.magnet_torque_n_m(bodies, groups)
    return bool(governed.is_strong(torque_n_m, bodies.start_moments[:, 1] * spin**2).any())
