"""Defaults for the settings that are not given, from the spacecraft, the data or a saved state."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polhode.core.geometry import norm
from polhode.core.quantity import Floats, floats
from polhode.core.warn import warn_once
from polhode.doppler.measurements import DopplerMeasurements
from polhode.doppler.model import with_antennas, with_light_time
from polhode.doppler.settings import CompleteDoppler, Doppler
from polhode.doppler.state import stored_settings
from polhode.doppler.tracks import PRIOR_SIGMAS, centred, linearised, robust_residuals
from polhode.mass.equilibrium import equilibrium
from polhode.spacecraft import Spacecraft
from polhode_engine.doppler import layout

_RUNS, _RUN_LENGTH = 8, 128
_FEWEST = 30
_OUTLIER_SIGMAS = 8.0
_CLOCK_SIGMAS, _DRIFT_SIGMAS, _MODEL_SIGMAS = 4.5, 5.0, 3.0
_LEAST_VARIANCE = 1e-18  # (m/s)^2: below this, residuals are rounding errors
# Assumed values, which docs/analyses/doppler.md gives with their reasons.
KNOWN_CM_SIGMA_M, UNKNOWN_CM_SIGMA_M = 0.1, 2.0
PHASE_CENTRE_SIGMA_M = 0.01
TIME_OFFSET_SIGMA_S = 0.01


class ModelChoice(NamedTuple):
    """What a sample of recorded data needs: a receiver clock, light time, robust weights."""

    clock: bool = False
    precise: bool = False
    outliers: bool = False


def select_model(
    block: DopplerMeasurements, names: tuple[str, ...], antennas: Floats
) -> ModelChoice:
    """Fit a sample with and without a clock and the precise model, and compare the residuals."""
    sample = with_antennas(_sample(block), names, antennas)
    if len(sample) < _FEWEST:
        return ModelChoice()
    assert sample.padded_antenna is not None
    table, correction = with_light_time(sample)
    paper = linearised((sample.table, sample.padded_shift, sample.padded_antenna), antennas)
    precise = linearised((table, sample.padded_shift - correction, sample.padded_antenna), antennas)
    epoch = np.unique(sample.rows(layout.TIME, 1)[0], return_inverse=True)[1]
    if len(sample) - epoch.max() <= _FEWEST:  # too few share an epoch, so try one drift for all
        epoch = np.zeros_like(epoch)
    residual, sigma = robust_residuals(precise, epoch, rounds=3)
    good = np.abs(residual) <= _OUTLIER_SIGMAS * sigma

    models = paper / sigma, precise / sigma
    ideal = [_chi_square(rows[:-1], good, None) for rows in models]  # the time tags are exact too
    with_clock = [_chi_square(rows, good, epoch) for rows in models]
    constant_drift = min(_chi_square(rows, good, np.zeros_like(epoch)) for rows in models)
    clocks = len(np.unique(epoch[good]))
    freedom = max(int(good.sum()) - clocks - len(PRIOR_SIGMAS), 1)
    variance = max(min(with_clock) / freedom, _LEAST_VARIANCE / sigma**2)
    # Fisher's z: the logarithm of a ratio of variances is nearly normal.
    limit = np.exp(_CLOCK_SIGMAS * np.sqrt(2 / clocks + 2 / freedom))
    clock = min(ideal) - min(with_clock) > limit * clocks * variance
    clock = clock or min(ideal) - constant_drift > _DRIFT_SIGMAS**2 * variance
    margin = _MODEL_SIGMAS**2 * variance
    # Data with a clock are a real receiver's, so the precise model holds unless it fits worse.
    needs_precise = (
        with_clock[1] < with_clock[0] + margin if clock else ideal[1] < ideal[0] - margin
    )
    return ModelChoice(bool(clock), bool(needs_precise), not good.all())


def _sample(block: DopplerMeasurements) -> DopplerMeasurements:
    """Runs of consecutive measurements, which share epochs, from all parts of the block."""
    starts = np.linspace(0, max(len(block) - _RUN_LENGTH, 0), _RUNS).astype(np.intp)
    picks = np.unique(starts[:, None] + np.arange(min(_RUN_LENGTH, len(block))))
    return block[picks[np.isfinite(block.table[:, picks]).all(axis=0)]]


def _chi_square(rows: Floats, good: NDArray[np.bool_], epoch: NDArray[np.intp] | None) -> float:
    """The least chi-square of rows in units of the noise, with a clock for each epoch if given."""
    kept = centred(rows, good, epoch)[:, good]
    unknowns = len(rows) - 1
    design = np.vstack([kept[1:].T, np.diag(1 / PRIOR_SIGMAS[:unknowns])])
    measured = np.append(kept[0], np.zeros(unknowns))
    residual = measured - design @ np.linalg.lstsq(design, measured)[0]
    return float(residual @ residual)


def completed(
    spacecraft: Spacecraft, doppler: Doppler, choice: ModelChoice | None, saved: Floats | None
) -> CompleteDoppler:
    """One case's settings with every default filled in. Recorded data have a `choice`."""
    if saved is not None:
        doppler = _continued(doppler, stored_settings(saved))
    found = _for_simulation(doppler) if choice is None else _for_recording(doppler, choice)
    doppler = _filled(doppler, found | _prior(spacecraft, doppler))
    return CompleteDoppler.model_construct(**vars(doppler))


def _is_unset(doppler: Doppler, key: str) -> bool:
    if key == "solve_for":
        return key not in doppler.model_fields_set
    value = getattr(doppler, key)
    return value is None or (isinstance(value, str) and value == "auto")


def _filled(doppler: Doppler, values: dict[str, Any]) -> Doppler:
    return doppler.model_copy(update={k: v for k, v in values.items() if _is_unset(doppler, k)})


def _continued(doppler: Doppler, stored: dict[str, Any]) -> Doppler:
    """The sums of a saved state hold only under the settings that made them."""
    if _is_unset(doppler, "solve_for") and stored["solve_for"] == "xy":
        warn_once(
            'the saved state was made with solve_for = "xy", so z is still held at its prior; '
            "to estimate z too, run all the data again without the state"
        )
    return _filled(doppler, stored)


def _prior(spacecraft: Spacecraft, doppler: Doppler) -> dict[str, Any]:
    if doppler.prior_cm_m is not None:
        return {"prior_sigma_m": KNOWN_CM_SIGMA_M}
    if spacecraft.body or spacecraft.fuel_table:
        own = equilibrium(spacecraft).cm_m
        # A body at the origin may be one whose centre of mass was never given.
        stated = spacecraft.body is None or np.any(spacecraft.body.cm_m)
        if stated and np.isfinite(own).all():
            return {"prior_cm_m": own, "prior_sigma_m": KNOWN_CM_SIGMA_M}
    furthest = max(norm(floats(place)).item() for place in spacecraft.antennas_m.values())
    return {"prior_cm_m": np.zeros(3), "prior_sigma_m": max(UNKNOWN_CM_SIGMA_M, furthest)}


def _for_simulation(doppler: Doppler) -> dict[str, Any]:
    """The filter allows for each error that is simulated."""
    truth = doppler.simulation
    assert truth
    drifts = truth.clock_drift or truth.clock_drift_sigma
    outliers = truth.outlier_fraction and doppler.sigma_edit is None
    offset = np.abs([floats(each) for each in truth.antenna_offsets_m.values()]).max(initial=0.0)
    return _time_tags(doppler, receiver=False) | {
        "measurement_model": "paper",
        "receiver_clock": "per-epoch" if drifts else "known",
        "weighting": "robust" if outliers else "uniform",
        "phase_centre_sigma_m": np.hypot(floats(truth.antenna_offset_sigma_m), offset),
    }


def _for_recording(doppler: Doppler, choice: ModelChoice) -> dict[str, Any]:
    """Data are a receiver's own unless they bring their geometry and fit the ideal model."""
    joined = bool(doppler.observations and doppler.gps)
    receiver = joined or choice.clock or choice.precise
    outliers = choice.outliers and doppler.signal != "phase"  # which has its slips removed
    robust = doppler.sigma_edit is None and (doppler.noise is None or outliers)
    return _time_tags(doppler, receiver=receiver) | {
        "measurement_model": "precise" if joined or choice.precise else "paper",
        "receiver_clock": "per-epoch" if joined or choice.clock else "known",
        "weighting": "robust" if robust else "uniform",
        "phase_centre_sigma_m": PHASE_CENTRE_SIGMA_M if receiver else 0.0,
    }


def _time_tags(doppler: Doppler, *, receiver: bool) -> dict[str, Any]:
    solved = doppler.solve_time_offset
    if solved is None:
        solved = receiver and doppler.time_offset_sigma_s is None
    sigma_s = TIME_OFFSET_SIGMA_S if solved or receiver else 0.0
    return {"solve_time_offset": solved, "time_offset_sigma_s": sigma_s}
