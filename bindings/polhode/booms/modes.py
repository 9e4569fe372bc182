"""The small oscillations of a spacecraft with hinged booms about its equilibrium."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.booms.linear import LinearMotion, Spinner, settled_spinner
from polhode.booms.oscillations import Oscillations, case_groups, oscillations, squared
from polhode.core.geometry import angle_between, unit
from polhode.core.model import Model, case_count, require_kind
from polhode.core.quantity import Complexes, Floats, Positive, per_case
from polhode.core.result import keeping_warnings, output
from polhode.core.status import Status
from polhode.core.warn import warn_once
from polhode.mass.checks import UNSTABLE, check_plausible
from polhode.mass.packing import pack
from polhode.mass.results import TOPPLED_DEG, MassProperties
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.wheels import require_wheels_at_rest

_NO_TILT = 1e-8  # of the mode's largest angle
_TOPPLED = (
    f"The spin axis settles over {TOPPLED_DEG:g} deg from the nominal axis: the spacecraft "
    "topples. Its margin is 0, and its modes are those of the flat spin. See toppled."
)
# In the spin plane, then out of it: booms in phase, as a tilted or shifted ring, or neither.
_PATTERNS = ("twist", "sway", "scissors", "umbrella", "wobble", "saddle")
_PLANES = ("in plane", "out of plane")
_NUTATION = 1  # its index in `mode_names`
_DOMINANT_SHARE = 0.6  # a boom with this share of the motion gives the mode its name


class ModesSettings(Model):
    """The spin about which the spacecraft oscillates."""

    spin_rate_deg_s: Positive
    """The spin rate of the spacecraft as it is described, so after any break."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Modes(MassProperties):
    """The 2 N + 1 modes of N booms, by rising frequency. A boom of no length leaves NaN at the end.

    A shape is `amplitude * cos(2 pi t / period_s + phase)`. It is scaled so that its largest angle,
    a boom's swing or the hub's tilt, is 1 deg.
    """

    frequency_ratio: Floats = output(
        "1", "frequency in the body over the spin rate; 0 if overdamped", "mode"
    )
    period_s: Floats = output("s", "period in the body", "mode")
    space_period_s: Floats = output(
        "s", "period of the hub's tilt as seen from space; NaN if it does not tilt", "mode"
    )
    decay_time_s: Floats = output("s", "time in which the amplitude falls by a factor e", "mode")
    mode_name: NDArray[np.str_] = output("1", "the motion that dominates the mode", "mode")
    swing_deg: Floats = output(
        "deg", "amplitude of each boom: in the spin plane, and out of it", "mode", "booms", "plane"
    )
    swing_phase_deg: Floats = output("deg", "phase of swing_deg", "mode", "booms", "plane")
    hub_rate_deg_s: Floats = output("deg/s", "amplitude of the hub's rate", "mode", "xyz")
    hub_rate_phase_deg: Floats = output("deg", "phase of hub_rate_deg_s", "mode", "xyz")
    nutation_period_s: Floats = output("s", "period in the body of the mode named nutation")
    nutation_time_constant_s: Floats = output(
        "s", "time in which the nutation falls by a factor e; infinite if nothing damps it"
    )
    toppled: NDArray[np.int8] = output("1", "1 if it has toppled toward a flat spin")
    stability_margin: Floats = output("1", "stability_margin_kg_m2 over the spin inertia")
    stability_margin_kg_m2: Floats = output(
        "kg m2",
        "inertia that would topple the spacecraft if added to both transverse moments; 0 if "
        "toppled",
    )
    spin_axis: Floats = output("1", "spin axis of the equilibrium, in the body frame", "xyz")
    coning_deg: Floats = output("deg", "angle of the spin axis from the nominal axis")
    boom_names: NDArray[np.str_] = output("1", "name of each boom", "booms", shared=True)
    boom_direction: Floats = output("1", "unit vector from root to tip, at rest", "booms", "xyz")

    @property
    def hub_rate_shape(self) -> Complexes:
        """The hub's rate in each mode, in body axes and deg/s, as complex amplitudes."""
        phase = np.radians(self.hub_rate_phase_deg)
        return np.asarray(self.hub_rate_deg_s * np.exp(1j * phase), np.complex128)


@keeping_warnings
def modes(spacecraft: Spacecraft, *, spin_rate_deg_s: ArrayLike) -> Modes:
    """Find how a spacecraft rings about the state that `equilibrium` gives.

    Args:
        spacecraft: Needs `body` or `fuel_table`. Any number in it may be an array of cases.
            Its `hinge_damping_n_m_s` and `damper` give the decay times.
        spin_rate_deg_s: The spin rate of the spacecraft as it is described, so after any break.

    Returns:
        Frequencies, periods, decay times and shapes, the margin of stability and the mass
        properties. A case with no stable equilibrium has `Status.UNSTABLE` and NaN.
    """
    require_kind("spacecraft", spacecraft, Spacecraft)
    require_wheels_at_rest(spacecraft.wheels, "the analysis of modes")
    settings = ModesSettings(spin_rate_deg_s=spin_rate_deg_s)
    cases = case_count(spacecraft, settings)
    check_plausible(spacecraft, modes=settings)
    result = _modes(spacecraft, per_case(settings.spin_rate_deg_s, cases or 1))
    if not cases and result.status[0] == Status.UNSTABLE:
        warn_once(UNSTABLE)
    if result.toppled.any():
        warn_once(_TOPPLED)
    tables = {"spacecraft": spacecraft, "modes": settings}
    return (result if cases else result.case(0)).with_inputs("modes", tables)


def _modes(spacecraft: Spacecraft, rate: Floats) -> Modes:
    count, size = len(rate), 2 * len(spacecraft.booms) + 1
    spinner = settled_spinner(spacecraft, pack(spacecraft, count), rate)
    frequency, in_space, decay = np.full((3, count, size), np.nan)
    swing, swing_phase = np.full((2, count, size, len(spacecraft.booms), 2), np.nan)
    hub_rate, hub_phase = np.full((2, count, size, 3), np.nan)
    margin, names = np.full(count, np.nan), np.zeros((count, size), np.intp)
    for cases, booms in case_groups(spinner):
        motion = LinearMotion(spinner.take(cases, booms))
        found, own = oscillations(motion), (cases, slice(2 * len(booms) + 1))
        frequency[own], decay[own] = found.frequency, found.decay
        names[own] = name_indices(motion.spinner, found, booms)
        margin[cases] = motion.stability_margin()
        scale = 1 / _largest_angle(found)
        in_space[own] = _space_frequency(found.frequency, found.tilt * scale)
        shape = np.zeros((*found.frequency.shape, *swing.shape[2:]), complex)
        shape[:, :, booms] = np.swapaxes(found.swing * scale[..., None], 2, 3)
        swing[own], swing_phase[own] = _polar(shape)
        shape = (found.hub_rate * scale) @ motion.spinner.frame
        hub_rate[own], hub_phase[own] = _polar(shape * np.radians(rate[cases, None, None]))

    axis, nominal = spinner.frame[:, 2], unit(spacecraft.nominal_axis)
    turn = 360 / rate[:, None]
    lost = (spinner.status == Status.OK) & np.isnan(frequency[:, 0] + decay[:, 0])
    coning = np.degrees(angle_between(axis, nominal))
    toppled = coning > TOPPLED_DEG
    margin[toppled] = 0.0
    nutation = np.arange(count), (names == _NUTATION).argmax(axis=1)
    inertia = spinner.frame.mT @ spinner.inertia @ spinner.frame
    with np.errstate(divide="ignore"):
        period, decay_time = turn / frequency, turn / (2 * np.pi * decay)
        return Modes(
            status=np.where(lost, Status.NOT_CONVERGED, spinner.status).astype(np.int8),
            mass_kg=spinner.mass,
            cm_m=spinner.cm,
            inertia_kg_m2=(inertia + inertia.mT) / 2,
            frequency_ratio=frequency,
            period_s=period,
            space_period_s=turn / in_space,
            decay_time_s=decay_time,
            mode_name=mode_names(list(spacecraft.booms))[names],
            swing_deg=swing,
            swing_phase_deg=swing_phase,
            hub_rate_deg_s=hub_rate,
            hub_rate_phase_deg=hub_phase,
            nutation_period_s=period[nutation],
            nutation_time_constant_s=decay_time[nutation],
            toppled=toppled.astype(np.int8),
            stability_margin=margin / spinner.inertia[:, 2, 2],
            stability_margin_kg_m2=margin,
            spin_axis=axis,
            coning_deg=coning,
            boom_names=np.array(list(spacecraft.booms), np.str_),
            boom_direction=np.swapaxes(spinner.outward, 1, 2) @ spinner.frame,
        )


def _largest_angle(found: Oscillations) -> Complexes:
    swing = found.swing.reshape(*found.frequency.shape, -1)
    angles = np.concatenate([found.tilt, swing], axis=2)
    return np.take_along_axis(angles, squared(angles).argmax(axis=2)[..., None], axis=2)


def _space_frequency(frequency: Floats, tilt: Complexes) -> Floats:
    """A tilt is two circular motions, with the spin and against it. This is the larger one's."""
    x, y = tilt[..., 0], tilt[..., 1]
    ahead, behind = squared(x + 1j * y), squared(x - 1j * y)
    in_space = np.where(ahead > behind, 1 + frequency, np.abs(1 - frequency))
    return np.where(ahead + behind > _NO_TILT**2, in_space, np.nan)


def _polar(shape: Complexes) -> tuple[Floats, Floats]:
    return np.abs(shape), np.arctan2(shape.imag.copy(), shape.real.copy()) * (180 / np.pi)


def mode_names(booms: Sequence[str]) -> NDArray[np.str_]:
    """Every name that a mode may have. The first is that of no mode."""
    alone = [f"{boom} {plane}" for boom in booms for plane in _PLANES]
    return np.array(["", "nutation", *_PATTERNS, *alone])


def name_indices(
    spinner: Spinner, found: Oscillations, booms: NDArray[np.intp]
) -> NDArray[np.intp]:
    """Each mode's index in `mode_names`. `booms` numbers those that `spinner` has."""
    if not booms.size:
        return np.full(found.frequency.shape, _NUTATION, np.intp)
    weight, outward = spinner.swing_inertia, spinner.outward[:, :2]
    # Out of the plane, measured from the momentum: a hub that rocks leaves its booms behind.
    swing = found.swing.copy()
    swing[:, :, 1] += found.tilt @ outward
    by_boom = weight[:, None, None] * squared(swing)
    by_plane = by_boom @ np.ones(len(booms))
    plane = by_plane.argmax(axis=2)
    chosen = np.arange(len(plane))[:, None], np.arange(plane.shape[1]), plane
    total, by_boom = by_plane[chosen], by_boom[chosen]

    ring = np.concatenate([np.ones_like(weight)[:, None], np.sqrt(2) * outward], axis=1)
    ring *= (weight / np.sqrt(weight.sum(axis=1, keepdims=True)))[:, None]
    in_phase, x, y = np.moveaxis(squared(swing[chosen] @ np.swapaxes(ring, 1, 2)), 2, 0)
    numbers = 2 + 3 * plane + np.argmax([in_phase, x + y, total - in_phase - x - y], axis=0)
    own_name = 2 + len(_PATTERNS) + 2 * booms[by_boom.argmax(axis=2)] + plane
    numbers = np.where(by_boom.max(axis=2) > _DOMINANT_SHARE * total, own_name, numbers)

    of_booms = (weight + 2 * spinner.first_moment * spinner.radius).sum(axis=1)
    hub = (spinner.inertia[:, 0, 0] + spinner.inertia[:, 1, 1] - of_booms)[:, None] / 2
    rocking = hub * squared(found.hub_rate[..., :2]).sum(axis=2)
    swinging = (found.frequency**2 + found.decay**2) * by_plane.sum(axis=2)
    share = np.where(found.frequency > 0, rocking / (rocking + swinging), 0.0)
    numbers[np.arange(len(plane)), share.argmax(axis=1)] = _NUTATION
    return numbers
