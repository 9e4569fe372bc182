"""From recorded states to the arrays of a `SpinHistory`. Only what is asked for is computed."""

import dataclasses
import sys
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.attitude import perturbed, slews
from polhode.attitude.bodies import FUEL_USED, SLEWS, Bodies
from polhode.attitude.driver import time_reached
from polhode.attitude.gyrostat import steady_momentum
from polhode.attitude.history import HORIZONS, SpinHistory
from polhode.attitude.multibody import boom_outputs, equilibrium
from polhode.attitude.settings import Propagation
from polhode.attitude.start import sense_along
from polhode.core.errors import Argument, InputError
from polhode.core.geometry import angle_between, cross, dot, norm, rotated, sky_angles_deg, unit
from polhode.core.keys import unknown_key
from polhode.core.quantity import Floats, floats
from polhode.core.warn import warn_once
from polhode.environment.orbits import Orbit
from polhode.time.instants import format_time
from polhode_engine.algebra.block import Integers
from polhode_engine.attitude import layout, progress
from polhode_engine.attitude import observe as kernels
from polhode_engine.attitude.batch import Batch
from polhode_engine.attitude.bodies import rows
from polhode_engine.attitude.environment import INTERVAL_ROWS
from polhode_engine.attitude.integrators.averaging.polhode import NODE_ROWS

Flags = NDArray[np.bool_]

_FIELDS = {field.name: field.metadata for field in dataclasses.fields(SpinHistory)}
_ALWAYS = {"status", "end_time_s", *(name for name in _FIELDS if _FIELDS[name]["shared"])} - {
    "check_time_s"
}
_OF_THE_HUB = {"rate_deg_s", "spin_rate_deg_s", "spin_period_s", "quaternion", "magnetometer_nt"}
_ENVELOPES = {
    "rate_envelope_deg_s": "rate_deg_s",
    "spin_rate_envelope_deg_s": "spin_rate_deg_s",
    "nutation_envelope_deg": "nutation_deg",
}
ECLIPSES = ("sunlit_fraction", "eclipse_count", "shadow_time_s", "longest_eclipse_s")
_ROUNDING_DEG = 1e-13
_EQUAL = 1e-12
_CANCELLED = 1e-6  # a momentum below this share of that stored has no direction
_FLAT_SPIN_RAD = np.radians(1.0)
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


class Datasets(dict[str, Any]):
    """Arrays by name, each made when it is first asked for. A maker is given all the others."""

    def __init__(self, **makers: "Callable[[Datasets], Any]") -> None:
        self.makers = makers

    def __missing__(self, name: str) -> Any:
        self[name] = self.makers[name](self)
        return self[name]


def chosen(datasets: Collection[str] | None) -> set[str]:
    """The names to compute: these, with the status and the labels, or else all."""
    names = [datasets] if isinstance(datasets, str) else _FIELDS if datasets is None else datasets
    for name in names:
        if name not in _FIELDS:
            problem = unknown_key(name, _FIELDS).replace("key", "dataset", 1)
            raise InputError(f"= {name!r}: {problem}", Argument("datasets"))
    return {*names, *_ALWAYS}


def own_columns(wanted: set[str], settings: Propagation) -> int:
    """How much more than the hub's state must be recorded of a body with booms, at most."""
    others = wanted - _ALWAYS - _OF_THE_HUB
    if others - {"momentum_n_m_s"} or settings.check_windows:
        return sys.maxsize
    return 3 if others else 0  # the momentum comes first


def as_history(found: Datasets, wanted: set[str]) -> SpinHistory:
    """The result, in which all that is not wanted is None."""
    present = wanted & (found.keys() | found.makers.keys()) | found.keys() & {"check_time_s"}
    return SpinHistory(**{name: found[name] if name in present else None for name in _FIELDS})  # type: ignore[arg-type]


def scratch() -> kernels.Scratch:
    """Work arrays for the kernels that observe."""
    return kernels.Scratch(np.zeros(progress.COLUMNS), np.zeros(NODE_ROWS), np.zeros(INTERVAL_ROWS))


def envelope(statistics: Floats) -> Floats:
    """[case, time, (mean, least, greatest), ...] to [case, time, ..., bound]."""
    return statistics[:, :, 1:].transpose(0, 1, *range(3, statistics.ndim), 2)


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


def without_phase(batch: Batch, lost: Flags | None, keep_steady: bool) -> Batch:
    """The batch with these outputs marked as averaged, so that they are observed as means.

    A steady spin between equal moments has no polhode to average over. Those outputs are either
    kept as they are, or blanked.
    """
    if lost is None or not lost.any():
        return batch
    history, states = batch.history.copy(), batch.history[lost]
    moments = batch.constants[
        states[:, progress.CONFIGURATION].astype(int), layout.INERTIA : layout.INERTIA + 3
    ]
    rate = states[:, progress.RATE : progress.RATE + 3]
    equal, momentum = (-np.diff(moments) <= _EQUAL * moments[:, 1:]).any(axis=-1), moments * rate
    steady = equal & (norm(cross(rate, momentum)) <= _EQUAL * dot(rate, momentum))
    history[lost, progress.AVERAGED_TIME] += ~steady
    if not keep_steady:
        history[lost, progress.RATE] += np.where(steady, np.nan, 0.0)
    return batch._replace(history=history)


def as_observed(
    bodies: Bodies, batch: Batch, lost: Flags | None, governed: Flags | None, keep_steady: bool
) -> Batch:
    """The same, but the outputs that are `governed`, or have no polhode, stay as they are."""
    if not bodies.effectors.keep_polhode:
        return batch
    if governed is not None and governed.any():
        batch = batch._replace(history=batch.history.copy())
        batch.history[governed, progress.AVERAGED_TIME] = 0.0
        lost = None if lost is None else lost & ~governed
    return without_phase(batch, lost, keep_steady)


def _name_flat_spins(batch: Batch, found: Floats) -> None:
    """A rod with two equal moments that turns end over end spins about an axis across itself."""
    nutation = slice(4, kernels.MOMENTUM, 5)  # its mean, least and greatest
    near = found[..., 4] > np.pi / 2 - _FLAT_SPIN_RAD
    states, rows = batch.history[near], found[near]
    constants = batch.constants[states[:, progress.CONFIGURATION].astype(int)]
    major, middle = constants[:, layout.INERTIA], constants[:, layout.INERTIA + 1]
    flat = major - middle <= _EQUAL * middle
    axes = constants[flat, layout.AXES : layout.AXES + 6].reshape(-1, 2, 3)
    across = np.einsum("na,nai->ni", states[flat, progress.RATE : progress.RATE + 2], axes)
    rows[flat, kernels.SPIN_AXIS : kernels.QUATERNION] = across / norm(across)[:, None]
    rows[flat, nutation] = np.pi / 2 - rows[flat, nutation][:, [0, 2, 1]]
    found[near] = rows


def _rigid(batch: Batch, nominal: Floats, known: Flags, states: Callable[[], Batch]) -> Datasets:
    """What oscillates has a mean and two bounds where the `states` are marked as averaged."""

    def observed(_: Datasets) -> Floats:
        found = np.full((*batch.history.shape[:2], kernels.MOTION_COLUMNS), np.nan)
        kernels.observe_motion(states(), scratch(), found)
        _name_flat_spins(batch, found)
        found[~known, kernels.QUATERNION :] = np.nan
        return found

    def statistics(d: Datasets) -> Floats:
        found = np.degrees(d["all"][..., : kernels.MOMENTUM]).reshape(*d["all"].shape[:2], 3, -1)
        found[..., 4][found[..., 4] < _ROUNDING_DEG] = 0.0
        return np.asarray(found)

    axis = slice(kernels.SPIN_AXIS, kernels.QUATERNION)
    return Datasets(
        all=observed,
        statistics=statistics,
        momentum_n_m_s=lambda d: d["all"][..., kernels.MOMENTUM : kernels.ENERGY],
        energy_j=lambda d: d["all"][..., kernels.ENERGY],
        rate_deg_s=lambda d: d["statistics"][:, :, 0, :3],
        spin_rate_deg_s=lambda d: d["statistics"][:, :, 0, 3],
        nutation_deg=lambda d: d["statistics"][:, :, 0, 4],
        rate_envelope_deg_s=lambda d: envelope(d["statistics"][..., :3]),
        spin_rate_envelope_deg_s=lambda d: envelope(d["statistics"][..., 3]),
        nutation_envelope_deg=lambda d: envelope(d["statistics"][..., 4]),
        spin_sense=lambda d: sense_along(d["all"][..., axis], nominal),
        spin_axis=lambda d: d["spin_sense"][..., None] * d["all"][..., axis],
        quaternion=lambda d: d["all"][..., kernels.QUATERNION : kernels.RELATIVE_SLUG_RATE],
        slug_rate_deg_s=lambda d: np.degrees(d["all"][..., kernels.RELATIVE_SLUG_RATE :]),
    )


def _expended(bodies: Bodies, history: Floats) -> Floats:
    """The fuel used and the slews made before each output; NaN once a case has ended."""
    legs = history[..., progress.CONFIGURATION]
    return bodies.expended_by_leg[np.nan_to_num(legs).astype(int)] + 0.0 * legs[..., None]


def _swinging(bodies: Bodies, history: Floats, nominal: Floats, known: Flags) -> Datasets:
    """The same of a hub with free booms, which has no means: its envelopes have no width."""
    own = history[..., progress.RECORDED :]
    attitude = history[..., progress.ATTITUDE : progress.STATE_SIZE]

    def settled_axis(_: Datasets) -> Floats:
        """That of the equilibrium, which is sought only where a boom or the fuel changed."""
        booms = boom_outputs(own, len(bodies.spacecraft.booms))
        reached = np.isfinite(history[..., progress.RATE])
        extents, changed = booms[..., rows.OUTPUT_STOWED :], reached.copy()
        changed[:, 1:] &= (extents[:, 1:] != extents[:, :-1]).any(axis=(2, 3))
        used_kg = _expended(bodies, history)[..., FUEL_USED]
        changed[:, 1:] |= reached[:, 1:] & (used_kg[:, 1:] != used_kg[:, :-1])
        if not changed.any():
            return own[..., :3]
        packed = bodies.packed_after(np.nonzero(changed)[0], used_kg[changed])
        axes = equilibrium(packed, booms[changed])["spin_axis"]
        axes = axes * sense_along(axes, nominal[np.nonzero(changed)[0], 0])[:, None]
        return np.where(
            reached[..., None], axes[np.cumsum(changed).reshape(reached.shape) - 1], np.nan
        )

    def with_phase(values: Floats) -> Floats:
        return np.where(known[..., None], values, np.nan)

    def widthless(name: str, d: Datasets) -> Floats:
        return np.broadcast_to(d[name][..., None], (*d[name].shape, 2))

    return Datasets(
        momentum_n_m_s=lambda d: rotated(attitude, own[..., :3]),
        energy_j=lambda d: own[..., rows.OUTPUT_ENERGY],
        rate_deg_s=lambda d: np.degrees(history[..., progress.RATE : progress.RATE + 3]),
        spin_rate_deg_s=lambda d: norm(d["rate_deg_s"]),
        spin_axis=settled_axis,
        spin_sense=lambda d: np.copysign(1.0, along := dot(own, d["spin_axis"])) + 0.0 * along,
        nutation_deg=lambda d: np.degrees(
            angle_between(own[..., :3], d["spin_sense"][..., None] * d["spin_axis"])
        ),
        quaternion=lambda d: with_phase(attitude),
        slug_rate_deg_s=lambda d: with_phase(
            np.degrees(history[..., progress.SLUG_RATE : progress.ATTITUDE])
        ),
        **{name: partial(widthless, source) for name, source in _ENVELOPES.items()},
    )


def as_recorded(bodies: Bodies, some: Integers) -> Floats:
    """A history with one output, of some rows that stand at a stop, for `momentum_of`."""
    state = np.delete(bodies.progress[some], slice(progress.RECORDED, progress.COLUMNS), axis=1)
    # Only a kernel copies these from a hinged body, which an event may have changed since.
    if (swinging := state[:, progress.SWINGING] > 0.0).any():
        hinged = bodies.multibodies().cases.state[some[swinging]]
        state[swinging, progress.RECORDED : progress.RECORDED + 3] = hinged[:, :3]
        state[swinging, progress.ATTITUDE : progress.STATE_SIZE] = bodies.attitude(some[swinging])
    return state[:, None]


def stored_in(bodies: Bodies, states: Floats) -> Floats:
    """The momentum in GCRS that the effectors store, in a history."""
    stored, times = np.zeros((*states.shape[:2], 3)), np.zeros(states.shape[1])
    batch = Batch(bodies.configurations, bodies.progress, np.ascontiguousarray(states), times)
    kernels.add_stored_momentum(bodies.effectors.argument(), batch, stored)
    return stored


def _gyrostat(bodies: Bodies, history: Floats, nominal: Floats, locked: Datasets) -> Datasets:
    """What stored momentum changes of the motion with the wheels `locked`."""
    swinging = history[..., [progress.SWINGING]] == 1.0
    back = history[..., progress.ATTITUDE : progress.STATE_SIZE] * [-1.0, -1.0, -1.0, 1.0]
    stored = stored_in(bodies, history)

    def in_body(d: Datasets) -> tuple[Floats, Floats]:
        """The momentum, and the axis of the steady spin that it nutates about."""
        legs = np.nan_to_num(history[..., progress.CONFIGURATION]).astype(int)
        moments = bodies.configurations[:, layout.INERTIA : layout.INERTIA + 3][legs]
        axes = bodies.configurations[:, layout.AXES : layout.AXES + 9].reshape(-1, 3, 3)[legs].mT
        own, total = rotated(back, stored), rotated(back, d["momentum_n_m_s"])
        steady = steady_momentum(*(each.reshape(-1, 3) for each in (moments, own, total)))
        cancelled = (norm(total) <= _CANCELLED * norm(own))[..., None]
        total = np.where(cancelled, 0.0, np.einsum("...ij,...j->...i", axes, total))
        axis = np.einsum("...ij,...j->...i", axes, unit(steady).reshape(total.shape))
        if (plain := swinging | cancelled).any():
            settled = locked["spin_axis"]
            axis = np.where(plain, np.copysign(1.0, dot(settled, total))[..., None] * settled, axis)
        return total, axis

    return Datasets(
        momentum_n_m_s=lambda d: locked["momentum_n_m_s"] + stored,
        in_body=in_body,
        spin_axis=lambda d: sense_along(d["in_body"][1], nominal)[..., None] * d["in_body"][1],
        spin_sense=lambda d: (
            np.copysign(1.0, along := dot(locked["rate_deg_s"], d["spin_axis"])) + 0.0 * along
        ),
        nutation_deg=lambda d: np.degrees(angle_between(*d["in_body"])),
        nutation_envelope_deg=lambda d: np.stack([d["nutation_deg"]] * 2, axis=-1),
    )


def momentum_of(bodies: Bodies, states: Floats) -> Floats:
    """The momentum in GCRS of a history, without the work of the other outputs."""
    legs = np.nan_to_num(states[..., progress.CONFIGURATION]).astype(int)
    moments = bodies.configurations[:, layout.INERTIA : layout.INERTIA + 3][legs]
    slug = bodies.configurations[:, layout.SLUG][legs, None]
    own = moments * states[..., progress.RATE : progress.SLUG_RATE]
    own += slug * states[..., progress.SLUG_RATE : progress.ATTITUDE]
    if (swinging := states[..., progress.SWINGING] > 0.0).any():
        own[swinging] = states[swinging, progress.RECORDED : progress.RECORDED + 3]
    attitude = states[..., progress.ATTITUDE : progress.STATE_SIZE]
    momentum = rotated(attitude / np.linalg.norm(attitude, axis=-1, keepdims=True), own)
    return momentum + stored_in(bodies, states) if bodies.effectors.store_momentum else momentum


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
    rigid = _rigid(batch, nominal, known, partial(as_observed, bodies, batch, lost, governed, True))
    swinging = history[..., progress.SWINGING] != 0.0 if bodies.hinged else np.False_
    hinged = _swinging(bodies, history, nominal, known) if swinging.any() else None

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
        **{name: partial(either, name) for name in rigid.makers.keys() & _FIELDS.keys()},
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
        gyrostat = _gyrostat(bodies, history, nominal, Datasets(**found.makers))
        found.makers |= gyrostat.makers
    if bodies.settings.has_manoeuvres:
        loaded = bodies.values(bodies.loaded_fuel_kg, cases)[:, None]
        found.makers |= {
            "fuel_used_kg": lambda d: _expended(bodies, history)[..., FUEL_USED],
            "fuel_kg": lambda d: loaded - d["fuel_used_kg"],
            "slew_count": lambda d: _expended(bodies, history)[..., SLEWS],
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
        for name in "split_steps", "averaging_error", *_ENVELOPES:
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
        if (predictable & (lasting > asked[:, None])).any():
            warn_once(_MISSED)
    if "averaging_error" in found.makers:
        averaged = batch.history[..., progress.AVERAGED_TIME] != 0.0
        measured = np.where(averaged, errors["momentum_error"], 0.0)
        found["averaging_error"] = np.fmax(found["averaging_error"], measured)
