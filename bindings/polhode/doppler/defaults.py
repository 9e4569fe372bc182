"""The settings that the user left open, from the spacecraft, the data or a saved state."""

from typing import Any

import numpy as np

from polhode.core.geometry import norm
from polhode.core.quantity import Floats, floats
from polhode.core.warn import warn_once
from polhode.doppler.settings import CompleteDoppler, Doppler
from polhode.doppler.signature import Signature
from polhode.doppler.state import stored_settings
from polhode.spacecraft import Spacecraft

# Assumed values, which docs/doppler.md gives with their reasons.
KNOWN_CM_SIGMA_M, UNKNOWN_CM_SIGMA_M = 0.1, 2.0
PHASE_CENTRE_SIGMA_M = 0.01
TIME_OFFSET_SIGMA_S = 0.01


def completed(
    spacecraft: Spacecraft, doppler: Doppler, signature: Signature | None, saved: Floats | None
) -> CompleteDoppler:
    """One case's settings with none left open. Recorded data have a `signature`."""
    if saved is not None:
        doppler = _continued(doppler, stored_settings(saved))
    found = _for_simulation(doppler) if signature is None else _for_recording(doppler, signature)
    doppler = _filled(doppler, found | _prior(spacecraft, doppler))
    return CompleteDoppler.model_construct(**vars(doppler))


def _is_open(doppler: Doppler, key: str) -> bool:
    if key == "solve_for":
        return key not in doppler.model_fields_set
    value = getattr(doppler, key)
    return value is None or (isinstance(value, str) and value == "auto")


def _filled(doppler: Doppler, values: dict[str, Any]) -> Doppler:
    return doppler.model_copy(update={k: v for k, v in values.items() if _is_open(doppler, k)})


def _continued(doppler: Doppler, stored: dict[str, Any]) -> Doppler:
    """The sums of a saved state hold only under the settings that made them."""
    if _is_open(doppler, "solve_for") and stored["solve_for"] == "xy":
        warn_once(
            'the saved state was made with solve_for = "xy", so z is still held at its prior; '
            "to estimate z too, run all the data again without the state"
        )
    return _filled(doppler, stored)


def _prior(spacecraft: Spacecraft, doppler: Doppler) -> dict[str, Any]:
    if doppler.prior_cm_m is not None:
        return {"prior_sigma_m": KNOWN_CM_SIGMA_M}
    if spacecraft.body or spacecraft.fuel_table:
        from polhode.mass.equilibrium import equilibrium

        own = equilibrium(spacecraft).cm_m
        # A body at the origin may be one whose centre of mass was never given.
        stated = spacecraft.body is None or np.any(spacecraft.body.cm_m)
        if stated and np.isfinite(own).all():
            return {"prior_cm_m": own, "prior_sigma_m": KNOWN_CM_SIGMA_M}
    reach = max(norm(floats(place)).item() for place in spacecraft.antennas_m.values())
    return {"prior_cm_m": np.zeros(3), "prior_sigma_m": max(UNKNOWN_CM_SIGMA_M, reach)}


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


def _for_recording(doppler: Doppler, signature: Signature) -> dict[str, Any]:
    """Data are a receiver's own unless they bring their geometry and fit the ideal model."""
    joined = bool(doppler.observations and doppler.gps)
    receiver = joined or signature.clock or signature.precise
    outliers = signature.outliers and doppler.signal != "phase"  # which has its slips removed
    robust = doppler.sigma_edit is None and (doppler.noise is None or outliers)
    return _time_tags(doppler, receiver=receiver) | {
        "measurement_model": "precise" if joined or signature.precise else "paper",
        "receiver_clock": "per-epoch" if joined or signature.clock else "known",
        "weighting": "robust" if robust else "uniform",
        "phase_centre_sigma_m": PHASE_CENTRE_SIGMA_M if receiver else 0.0,
    }


def _time_tags(doppler: Doppler, *, receiver: bool) -> dict[str, Any]:
    solved = doppler.solve_time_offset
    if solved is None:
        solved = receiver and doppler.time_offset_sigma_s is None
    sigma_s = TIME_OFFSET_SIGMA_S if solved or receiver else 0.0
    return {"solve_time_offset": solved, "time_offset_sigma_s": sigma_s}
