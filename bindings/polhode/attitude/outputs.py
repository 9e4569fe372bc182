"""From recorded states to the arrays of a `SpinHistory`. Only what is asked for is computed."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from polhode.attitude import perturbed, slews
from polhode.attitude.bodies import FUEL_USED, SLEWS, Bodies
from polhode.attitude.body_outputs import (
    ENVELOPES,
    Flags,
    as_observed,
    expended,
    of_gyrostat,
    of_rigid_body,
    of_swinging_booms,
)
from polhode.attitude.datasets import FIELDS, Datasets
from polhode.attitude.driver import time_reached
from polhode.attitude.history import HORIZONS
from polhode.attitude.momentum import stored_in
from polhode.attitude.multibody import boom_outputs
from polhode.core.geometry import angle_between, dot, sky_angles_deg
from polhode.core.quantity import Floats, floats
from polhode.core.warn import warn_once
from polhode.environment.orbits import Orbit
from polhode.time.instants import format_time
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import progress
from polhode_engine.attitude.bodies import rows

ECLIPSES = ("sunlit_fraction", "eclipse_count", "shadow_time_s", "longest_eclipse_s")
_NOTICEABLE_DEG = 0.01
_FROZEN = (
    "the spacecraft nutates with its booms frozen, so the nutation frequency is not the true one: "
    'propagate.booms = "auto" lets them swing'
)
_CHAOTIC = (
    "the motion is chaotic: after predictable_until_s, a history is only one of many possible "
    "ones, so rely on the spread of an ensemble"
)
_MISSED = (
    "propagate.averaging_tolerance was missed, since momentum_error exceeds it: a smaller value "
    'may help, and so does propagate.method = "direct" with a smaller propagate.tolerance'
)


def lost_attitude(
    bodies: Bodies, cases: Integers, errors: dict[str, Floats] | None = None
) -> Flags | None:
    """The outputs whose attitude error is large or unknown; None if `error_cases` is 0."""
    if bodies.settings.error_cases == 0:
        return None
    # Splitting has no error control, so only perturbed copies can show its phase error.
    if errors is None:
        errors = _errors(bodies, cases)
    times = bodies.times[: len(bodies.window.outputs)]
    unmeasured = np.isnan(errors["predictable_until_s"])
    lost = unmeasured[:, None] & (times > bodies.split_from[cases, None])
    lost |= errors["attitude_error_deg"] > perturbed.LOST_ATTITUDE_DEG
    if lost.any():
        lost &= np.isfinite(bodies.history[cases, : len(times), progress.RATE])
    return np.asarray(lost)


def _errors(bodies: Bodies, cases: Integers) -> dict[str, Floats]:
    batch = bodies.recorded(slice(None))
    if bodies.settings.deadband:
        return slews.errors_with_deadband(bodies, batch, cases)
    stored = None
    if bodies.effectors.store_momentum:
        greatest = bodies.values(bodies.effectors.wheels.greatest, np.arange(bodies.count))
        stored = perturbed.Stored(partial(stored_in, bodies), greatest)
    return perturbed.measure(batch, cases, bodies.checked, bodies.count, bodies.window, stored)


def angle_deg(a: Floats, b: Floats) -> Floats:
    """The angle between two vectors; NaN if either is zero."""
    return np.where(dot(a, a) * dot(b, b) > 0.0, np.degrees(angle_between(a, b)), np.nan)


def add_pointing(found: Datasets, start_momentum: Callable[[], Floats]) -> None:
    """Add the drift and, of what was recorded of the Sun, the part before each case ended."""

    def until_end(values: Floats, d: Datasets) -> Floats:
        return np.where(np.isnan(d["momentum_n_m_s"][..., 0].T), np.nan, values.T).T

    found.makers["drift_deg"] = lambda d: angle_deg(d["momentum_n_m_s"], start_momentum()[:, None])
    for name in found.keys() & {"sun_direction", *ECLIPSES}:
        found.makers[name] = partial(until_end, found.pop(name))
    if "sun_direction" in found.makers:
        found.makers["sun_angle_deg"] = lambda d: angle_deg(d["momentum_n_m_s"], d["sun_direction"])


def _sky_angles(d: Datasets) -> tuple[Floats, Floats]:
    ra, dec = sky_angles_deg(d["momentum_n_m_s"])
    at_rest = dot(d["momentum_n_m_s"], d["momentum_n_m_s"]) == 0.0
    ra[at_rest] = dec[at_rest] = np.nan
    return ra, dec


def _period(d: Datasets) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(360.0 / d["spin_rate_deg_s"])


def motion(bodies: Bodies, lost: Flags | None = None, governed: Flags | None = None) -> Datasets:
    """Everything that follows from the states alone.

    `lost[case, time]` marks the outputs whose phase is unknown, though they were not averaged.
    Those that a torque has `governed` are not given as means.
    """
    batch = bodies.recorded(slice(bodies.count))
    times, cases = batch.times, np.arange(bodies.count)
    history, state = batch.history, batch.progress
    averaged = history[..., progress.AVERAGED_TIME]
    nominal = np.full((bodies.count, 3), floats(bodies.spacecraft.nominal_axis))[:, None]
    known = averaged == 0.0 if lost is None else (averaged == 0.0) & ~lost
    rigid = of_rigid_body(
        batch, nominal, known, partial(as_observed, bodies, batch, lost, governed, True)
    )
    swinging = history[..., progress.SWINGING] != 0.0 if bodies.hinged else np.False_
    hinged = of_swinging_booms(bodies, history, nominal, known) if swinging.any() else None

    def either(name: str, _: Datasets) -> Floats:
        if hinged is None or swinging.all():
            return np.asarray((rigid if hinged is None else hinged)[name])
        return np.where(swinging.T, hinged[name].T, rigid[name].T).T

    def sense_known(d: Datasets) -> NDArray[np.int8]:
        sure = history[..., progress.SENSE_LOST] == 0.0
        if lost is not None:
            crossed = lost[:, 1:] & (
                np.abs(dot(d["spin_axis"][:, 1:], d["spin_axis"][:, :-1])) < 0.5
            )
            sure[:, 1:] &= bodies.window.running_max("crossed", cases, crossed) == 0.0
        return np.asarray(sure, np.int8)

    def averaged_fraction(_: Datasets) -> Floats:
        share = averaged / np.where(times > 0.0, times, 1.0)
        share[:, 1:] = (averaged[:, 1:] - averaged[:, :-1]) / (times[1:] - times[:-1])
        return share.round(9)

    found = Datasets(
        **{name: partial(either, name) for name in rigid.makers.keys() & FIELDS.keys()},
        status=lambda d: state[:, progress.STATUS].astype(np.int8),
        time_s=lambda d: times,
        end_time_s=lambda d: time_reached(state),
        principal_moments_kg_m2=lambda d: bodies.start_moments,
        principal_axes=lambda d: bodies.start_axes,
        spin_period_s=_period,
        sky_angles=_sky_angles,
        ra_deg=lambda d: d["sky_angles"][0],
        dec_deg=lambda d: d["sky_angles"][1],
        phase_known=lambda d: known.astype(np.int8),
        spin_sense_known=sense_known,
        averaged_fraction=averaged_fraction,
        averaging_error=lambda d: (
            history[..., progress.AVERAGING_ERROR] + history[..., progress.RIPPLE]
        ),
        direct_steps=lambda d: state[:, progress.DIRECT_STEPS].astype(np.int64),
        split_steps=lambda d: state[:, progress.SPLIT_STEPS].astype(np.int64),
        averaged_steps=lambda d: state[:, progress.AVERAGED_STEPS].astype(np.int64),
    )
    if bodies.effectors.store_momentum:
        gyrostat = of_gyrostat(bodies, history, nominal, Datasets(**found.makers))
        found.makers |= gyrostat.makers
    if bodies.settings.has_manoeuvres:
        loaded = bodies.values(bodies.loaded_fuel_kg, cases)[:, None]
        found.makers |= {
            "fuel_used_kg": lambda d: expended(bodies, history)[..., FUEL_USED],
            "fuel_kg": lambda d: loaded - d["fuel_used_kg"],
            "slew_count": lambda d: expended(bodies, history)[..., SLEWS],
        }
    if bodies.may_swing:
        found.update(boom_names=bodies.start.boom_names.copy(), boom_root_m=bodies.roots)
        found["settled_from_s"] = bodies.frozen[: bodies.count]
        found.makers |= {
            "booms": lambda d: boom_outputs(
                history[..., progress.RECORDED :], len(bodies.spacecraft.booms)
            ),
            "boom_direction": lambda d: d["booms"][..., :3],
            "boom_length_m": lambda d: (
                d["booms"][..., rows.OUTPUT_REMAINING] - d["booms"][..., rows.OUTPUT_STOWED]
            ),
        }
    return found


def observe(
    bodies: Bodies, orbit: Orbit | None, measured: bool, governed: Flags | None
) -> Datasets:
    """The `motion` of a run as its settings ask for it, with its errors if they were `measured`."""
    settings, cases = bodies.settings, bodies.owners[: bodies.count]
    errors = _errors(bodies, cases) if measured else None
    may_be_lost = len(bodies.checked) or np.isfinite(bodies.split_from).any()
    found = motion(bodies, lost_attitude(bodies, cases, errors) if may_be_lost else None, governed)
    if settings.method == "direct":
        for name in "split_steps", "averaging_error", *ENVELOPES:
            del found.makers[name]
        if settings.error_cases == 0:
            del found.makers["spin_sense_known"]
    if settings.most_slews:
        found.update(slews.listed(bodies))
    if errors is not None:
        _add_errors(found, errors, bodies)
    if bodies.spacecraft.booms and not bodies.may_swing:
        out = sum(
            b.extent(bodies.spacecraft.boom_designs[b.design])[1]
            for b in bodies.spacecraft.booms.values()
        )
        if ((found["nutation_deg"] > _NOTICEABLE_DEG).any(axis=1) & (out > 0.0)).any():
            warn_once(_FROZEN)
    epoch = settings.epoch
    if epoch is None and orbit and (own := orbit.own_epoch()) is not None:
        epoch = format_time(own) + "Z"
    found["epoch"] = None if epoch is None else np.array(epoch)
    return found


def _add_errors(found: Datasets, errors: dict[str, Floats], bodies: Bodies) -> None:
    batch = bodies.recorded(slice(bodies.count))
    if bodies.settings.keeps_momentum:  # so its error needs no copy, and runs never diverge
        found.update({name: np.full(bodies.count, np.inf) for name in HORIZONS})
        found.makers["momentum_error"] = lambda d: perturbed.drift_of(
            d["momentum_n_m_s"], bodies.window
        )
        found.makers["rate_error"] = lambda d: d["momentum_error"]
        found.makers["attitude_error_deg"] = lambda d: np.where(
            bodies.needs_copies[:, None],
            errors["attitude_error_deg"],
            perturbed.summed_tolerance_deg(batch, bodies.window),
        )
        return
    found.update(errors)
    if np.isfinite(errors["predictable_until_s"]).any():
        warn_once(_CHAOTIC)
    if bodies.settings.method == "auto" and bodies.settings.averaging_tolerance is not None:
        asked = bodies.values(bodies.settings.averaging_tolerance, np.arange(bodies.count))
        predictable = batch.times <= errors["predictable_until_s"][:, None]
        lasting = errors.get(slews.LASTING_ERROR, errors["momentum_error"])
        # The tolerance has no say in what was integrated directly.
        fast = batch.history[..., progress.AVERAGED_TIME] > 0.0
        fast |= batch.times > bodies.split_from[: bodies.count, None]
        if (predictable & fast & (lasting > asked[:, None])).any():
            warn_once(_MISSED)
    if "averaging_error" in found.makers:
        averaged = batch.history[..., progress.AVERAGED_TIME] != 0.0
        measured = np.where(averaged, errors["momentum_error"], 0.0)
        found["averaging_error"] = np.fmax(found["averaging_error"], measured)
