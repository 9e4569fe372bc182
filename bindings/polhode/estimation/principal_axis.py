"""The principal axis that a spacecraft spins about, from its attitude and rate telemetry."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.errors import InputError, require
from polhode.core.geometry import norm, require_direction, toward, transverse_axes, unit
from polhode.core.quantity import Floats, Quantity, floats
from polhode.core.result import Result, keeping_warnings, output
from polhode.statistics.noise import long_run_variance
from polhode.statistics.periodogram import Periodogram
from polhode.statistics.spectral_lines import fit_spectral_lines, overtones
from polhode.time.instants import elapsed_seconds, parse_times, seconds_since

_BATCHES = 32  # for the batch means that give the sigma, so that errors may be correlated
_LONGEST_TURN_RAD = 2.0  # over a longer step, the rates at its ends do not tell the turn
_LARGEST_MISMATCH = 0.25
# The booms' restoring torque is asymmetric, so the path's centre is off the equilibrium axis.
_OFF_CENTRE = 0.1  # 1 sigma, over the swing squared; fitted to simulated breaks


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SpinAxisEstimate(Result):
    """The centre of the path that the angular momentum takes through the body."""

    spin_axis: Floats = output("1", "principal axis in the body frame", "xyz")
    spin_axis_sigma_deg: Floats = output("deg", "1 sigma of each transverse component")
    nutation_deg: Floats = output("deg", "rms angle of the momentum's oscillation about the axis")
    nutation_period_s: Floats = output("s", "period of that oscillation, as sampled")


@keeping_warnings
def estimate_spin_axis(
    time_s: ArrayLike,
    quaternion: ArrayLike,
    rate_deg_s: ArrayLike,
    *,
    nominal_axis: ArrayLike = (0.0, 0.0, 1.0),
) -> SpinAxisEstimate:
    """Average the direction of the angular momentum in the body frame.

    The momentum is fixed in space, so the attitude alone carries it into the body and no inertia
    tensor is needed. The nutation is fitted along with the mean, so a part cycle leaves no bias.
    So is each mode of booms that still ring, and the sigma then allows for the size of the swing.

    Args:
        time_s: Rising seconds or dates of a stretch free of manoeuvres, two spins or more. Gaps do
            no harm.
        quaternion: Body to inertial, scalar last, one row for each time.
        rate_deg_s: Body rates, one row for each time.
        nominal_axis: Decides the sign of the result.
    """
    from scipy.optimize import minimize_scalar
    from scipy.spatial.transform import Rotation

    time, attitude, rate = _checked(time_s, quaternion, rate_deg_s)
    nominal = Quantity((3,)).check(nominal_axis, "nominal_axis")
    require_direction(nominal, "nominal_axis")
    to_inertial = Rotation.from_quat(attitude).as_matrix()
    # In space the rate circles the momentum. The fit removes the bias of a partial circle.
    momentum = unit(np.einsum("kij,kj->i", to_inertial, rate))
    in_body = momentum @ to_inertial
    rough_axis = unit(in_body.mean(axis=0))
    across = np.array(transverse_axes(rough_axis))
    path = in_body @ across.T
    by_momentum = across @ to_inertial.mT @ np.array(transverse_axes(momentum)).T
    steady = np.concatenate([np.broadcast_to(np.eye(2), by_momentum.shape), by_momentum], axis=2)

    def design(frequency: float) -> Floats:
        return np.concatenate([steady, _waves(frequency * time, np.ones_like(time))], axis=2)

    def misfit(frequency: float) -> float:
        return float(np.sum(_fit(design(frequency), path)[1] ** 2))

    # A rigid body nutates no faster than it spins.
    peaks = Periodogram(time).peaks(_fit(steady, path)[1])
    peak = next(iter(peaks[peaks <= 1.1 * norm(rate).mean()]), 0.0)
    cycle = 2 * np.pi / np.ptp(time)
    trials = np.maximum(peak + cycle * np.linspace(-1, 1, 9), cycle / 2)
    start = min(trials, key=misfit)
    offset = minimize_scalar(
        lambda cycles: misfit(start + cycles * cycle), bounds=(-0.25, 0.25), options={"xatol": 1e-6}
    ).x
    frequency = start + offset * cycle

    terms = design(frequency)
    solution, residual = _fit(terms, path)
    by_frequency = _waves(frequency * time + np.pi / 2, time) @ solution[4:]
    by_frequency /= np.abs(by_frequency).max() or 1.0
    sigma = _sigma_of_mean(np.concatenate([terms, by_frequency[..., None]], axis=2), residual)
    along = (in_body @ rough_axis).mean()
    swing = np.sqrt(np.sum(solution[4:] ** 2) / 2)
    centre = solution[:2]
    ringing = _ringing_centre(time, path - by_momentum @ solution[2:4], norm(rate).mean())
    unexplained = np.hypot(sigma, residual.std())
    smooth = np.mean(np.diff(residual, axis=0) ** 2) < 0.2 * residual.var()
    if ringing and frequency > 2 * cycle and ringing[1] < unexplained:
        centre, sigma, swing = ringing
    elif ringing or (smooth and frequency < 4 * cycle):
        # Too short to tell the modes apart, so they do not average out.
        sigma = np.hypot(unexplained, _OFF_CENTRE * swing**2)
    return SpinAxisEstimate(
        status=np.zeros((), np.int8),
        spin_axis=toward(unit(along * rough_axis + centre @ across), nominal),
        spin_axis_sigma_deg=np.degrees(sigma / along),
        nutation_deg=np.degrees(np.arctan2(swing, along)),
        nutation_period_s=2 * np.pi / frequency,
    )


def _ringing_centre(
    time: Floats, path: Floats, spin_rad_s: float
) -> tuple[Floats, float, float] | None:
    """The path's centre, its sigma and the rms swing, or None if it shows a single mode."""
    lines = fit_spectral_lines(time, path)
    swing = float(np.linalg.norm(lines.rms_amplitude) / np.sqrt(2))
    # An error in the momentum's direction, or a torque, shows at the spin rate.
    at_spin = np.abs(lines.frequency_rad_s - spin_rad_s) < lines.resolution_rad_s / 2
    if np.sum(~overtones(lines, swing)[0] & ~at_spin) < 2:
        return None
    noise = np.sqrt(np.mean(lines.mean_sigma**2))
    return lines.mean, float(np.hypot(noise, _OFF_CENTRE * swing**2)), swing


def sample_seconds(time_s: ArrayLike) -> Floats:
    """The times of telemetry as seconds; dates count from the first."""
    if (seconds := elapsed_seconds(time_s)) is None:
        try:
            instants = np.atleast_1d(parse_times(time_s))
        except InputError as error:
            raise InputError(error.problem, "time_s") from None
        seconds = seconds_since(instants[:1], instants)
    return np.atleast_1d(Quantity().check(seconds, "time_s"))


def _checked(
    time_s: ArrayLike, quaternion: ArrayLike, rate_deg_s: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """Time from the middle of the stretch, the attitude, and the rate in rad/s."""
    time = sample_seconds(time_s)
    attitude = np.atleast_2d(Quantity((4,)).check(quaternion, "quaternion"))
    rate = np.radians(np.atleast_2d(Quantity((3,)).check(rate_deg_s, "rate_deg_s")))
    for key, values in (("quaternion", attitude), ("rate_deg_s", rate)):
        if len(values) != len(time):
            raise InputError(f"has {len(values)} rows, but time_s has {len(time)}", key)
    if len(time) < 2 * _BATCHES:
        raise InputError(f"has {len(time)} samples; must have {2 * _BATCHES} or more", "time_s")
    require(np.diff(time) > 0, "time_s", time[1:], "must be later than the time before it")
    length = np.linalg.norm(attitude, axis=1)
    require(np.abs(length - 1) < 1e-3, "quaternion", attitude, "must have length 1")
    _check_agreement(time, attitude, rate)
    spins = norm(rate).mean() * np.ptp(time) / (2 * np.pi)
    if spins < 2:
        raise InputError(f"spans {spins:.2g} spins; must span 2 or more", "time_s")
    return time - (time[0] + time[-1]) / 2, attitude.copy(), rate


def _check_agreement(time: Floats, attitude: Floats, rate: Floats) -> None:
    """Refuse an attitude that does not turn as the rates say, since it would give a wrong axis.

    Steps are added up, so that the noise of neighbouring attitudes cancels.
    """
    from scipy.spatial.transform import Rotation

    by_rate = (rate[1:] + rate[:-1]) / 2 * np.diff(time)[:, None]
    short = np.flatnonzero(norm(by_rate) < _LONGEST_TURN_RAD)
    whole = norm(by_rate[short]).sum()
    if whole < 2 * np.pi:
        return
    turns = Rotation.from_quat(attitude[short]).inv() * Rotation.from_quat(attitude[short + 1])
    mismatch = norm((turns.as_rotvec() - by_rate[short]).sum(axis=0)) / whole
    if mismatch > _LARGEST_MISMATCH:
        raise InputError(
            f"its rotation disagrees with rate_deg_s by {mismatch:.0%}; it must be scalar last "
            "and from body to inertial, with the rate in body axes and in deg/s",
            "quaternion",
        )


def _waves(phase: Floats, amplitude: Floats) -> Floats:
    """A cosine and a sine for each of the two components, as (sample, component, term)."""
    waves = np.zeros((len(phase), 2, 4))
    waves[:, 0, 0] = waves[:, 1, 2] = amplitude * np.cos(phase)
    waves[:, 0, 1] = waves[:, 1, 3] = amplitude * np.sin(phase)
    return waves


def _fit(terms: Floats, path: Floats) -> tuple[Floats, Floats]:
    flat = terms.reshape(path.size, -1)
    solution = np.linalg.lstsq(flat.T @ flat, flat.T @ path.ravel(), rcond=1e-12)[0]
    return floats(solution), path - (flat @ solution).reshape(path.shape)


def _sigma_of_mean(terms: Floats, residual: Floats) -> float:
    """The first two terms' uncertainty, from the long-run variance of each sample's influence."""
    normal = np.einsum("kij,kil->jl", terms, terms)
    weights = np.linalg.inv(normal + 1e-9 * np.eye(len(normal)))[:2]
    if np.trace(weights) * len(terms) > 1e4:
        problem = (
            "the samples do not cover all phases of the spin and the nutation; use more samples, "
            "or another time step"
        )
        raise InputError(problem, "time_s")
    influence = np.einsum("kij,ki->kj", terms, residual) @ weights.T
    variance, _ = long_run_variance(influence, len(influence) // _BATCHES)
    return float(np.sqrt(variance * len(influence) * _BATCHES / (_BATCHES - 2)))
