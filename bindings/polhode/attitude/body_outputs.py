"""The datasets of each kind of body: rigid, with swinging booms, and with stored momentum."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from polhode.attitude.bodies import FUEL_USED, Bodies
from polhode.attitude.datasets import Datasets
from polhode.attitude.gyrostat import steady_momentum
from polhode.attitude.legs import legs_of, principal_moments
from polhode.attitude.momentum import stored_in
from polhode.attitude.multibody import boom_outputs, equilibrium
from polhode.attitude.start import sense_along
from polhode.core.geometry import angle_between, cross, dot, norm, rotated, unit
from polhode.core.quantity import Floats
from polhode_engine.attitude import layout, progress
from polhode_engine.attitude import observe as kernels
from polhode_engine.attitude.batch import Batch
from polhode_engine.attitude.bodies import rows
from polhode_engine.attitude.environment import INTERVAL_ROWS
from polhode_engine.attitude.integrators.averaging.polhode import NODE_ROWS

Flags = NDArray[np.bool_]
ENVELOPES = {
    "rate_envelope_deg_s": "rate_deg_s",
    "spin_rate_envelope_deg_s": "spin_rate_deg_s",
    "nutation_envelope_deg": "nutation_deg",
}
_ROUNDING_DEG = 1e-13
_EQUAL = 1e-12
_CANCELLED = 1e-6  # a momentum below this share of that stored has no direction
_FLAT_SPIN_RAD = np.radians(1.0)


def scratch() -> kernels.Scratch:
    """Work arrays for the kernels that observe."""
    return kernels.Scratch(np.zeros(progress.COLUMNS), np.zeros(NODE_ROWS), np.zeros(INTERVAL_ROWS))


def envelope(statistics: Floats) -> Floats:
    """[case, time, (mean, least, greatest), ...] to [case, time, ..., bound]."""
    return statistics[:, :, 1:].transpose(0, 1, *range(3, statistics.ndim), 2)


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
    """Like `without_phase`, but outputs that are `governed` or have no polhode are unchanged."""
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


def of_rigid_body(
    batch: Batch, nominal: Floats, known: Flags, states: Callable[[], Batch]
) -> Datasets:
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
        rate_deg_s=lambda d: np.degrees(d["all"][..., :3]),  # all that most fits read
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


def expended(bodies: Bodies, history: Floats) -> Floats:
    """The fuel used and the slews made before each output; NaN once a case has ended."""
    return bodies.expended_by_leg[legs_of(history)] + 0.0 * history[..., [progress.CONFIGURATION]]


def of_swinging_booms(bodies: Bodies, history: Floats, nominal: Floats, known: Flags) -> Datasets:
    """The datasets of a hub with free booms. None is a mean, so the envelopes have no width."""
    own = history[..., progress.RECORDED :]
    attitude = history[..., progress.ATTITUDE : progress.STATE_SIZE]

    def settled_axis(_: Datasets) -> Floats:
        """The equilibrium's spin axis, which is sought only where a boom or the fuel changed."""
        booms = boom_outputs(own, len(bodies.spacecraft.booms))
        reached = np.isfinite(history[..., progress.RATE])
        extents, changed = booms[..., rows.OUTPUT_STOWED :], reached.copy()
        changed[:, 1:] &= (extents[:, 1:] != extents[:, :-1]).any(axis=(2, 3))
        used_kg = expended(bodies, history)[..., FUEL_USED]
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
        **{name: partial(widthless, source) for name, source in ENVELOPES.items()},
    )


def of_gyrostat(bodies: Bodies, history: Floats, nominal: Floats, locked: Datasets) -> Datasets:
    """What stored momentum changes of the motion with the wheels `locked`."""
    swinging = history[..., [progress.SWINGING]] == 1.0
    back = history[..., progress.ATTITUDE : progress.STATE_SIZE] * [-1.0, -1.0, -1.0, 1.0]
    stored = stored_in(bodies, history)

    def in_body(d: Datasets) -> tuple[Floats, Floats]:
        """The momentum, and the axis of the steady spin that it nutates about."""
        legs = legs_of(history)
        moments = principal_moments(bodies.configurations, history)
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
