"""From the observations of a block of cases to the outputs of their search.

An observed axis on an exactly known spacecraft goes to a kernel, through `series`. Every other
search gives a `Mixture`, which starts from the optima of the waveform if there is telemetry.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.damage import BREAK, INTACT, RATE_OUTPUTS, STUCK, Damage
from polhode.anomalies.mixture import Estimate, Mixture
from polhode.anomalies.observation_model import ObservationModel
from polhode.anomalies.prior import BreakPrior
from polhode.anomalies.search import BreakSearch
from polhode.anomalies.series import series_posteriors, uses_series
from polhode.anomalies.telemetry import Optima
from polhode.anomalies.waveform import WaveformFit
from polhode.booms.oscillations import frequency_ratios
from polhode.core.quantity import Floats, floats
from polhode.core.status import Status
from polhode.mass.packing import pack
from polhode.mass.results import Settled
from polhode.mass.settling import settle
from polhode.mass.solver import solve

DRAWS = 4096
_SIGMAS = {"mass_kg": "mass_sigma_kg", "cm_m": "cm_sigma_m", "inertia_kg_m2": "inertia_sigma_kg_m2"}
_INTERVAL_SIGMAS = 3.919928  # the width of a normal's central 95 %
_STEP = 0.01  # of a standard deviation, for a derivative


def posterior_outputs(
    prior: BreakPrior, cases: int, fits: Sequence[WaveformFit], *, keep_grid: bool, draws: bool
) -> dict[str, Any]:
    """The fields of a `BreakLocation`, less the telemetry. `fits` is empty, or has each case's."""
    search, names = prior.search, list(prior.spacecraft.booms)
    optima = Optima.of(fits, prior) if fits else None
    found, best, mixture = _inferred(prior, search, cases, optima, keep_grid)
    status, misfit = found.pop("status"), found.pop("misfit_sigma")
    if fits:
        unexplained = np.array([not fit.modes[0].explained for fit in fits])
        status = np.where(unexplained & (status == Status.OK), Status.NO_FIT, status)
        misfit = np.maximum(misfit, [fit.modes[0].misfit for fit in fits])
        found["event_time_s"] = floats([fit.modes[0].event_time_s for fit in fits])
    good, damaged = status == Status.OK, best.kind != INTACT
    found |= _state(prior, best, with_modes=bool(fits))
    status = np.where(good, found.pop("status"), status).astype(np.int8)
    if search.cm_shift_m is not None and len(search.observations) + bool(fits) > 1:
        rest = search.replace(cm_shift_m=None, cm_shift_sigma_m=None)
        wide = _inferred(prior, rest, cases, optima, False)[0]["break_interval_m"]
        found["axis_only_interval_m"] = wide = np.where(damaged[:, None], wide, np.nan)
        found["narrowing"] = 1 - (np.diff(found["break_interval_m"]) / np.diff(wide))[:, 0]
    for name, values in found.items():
        if values is not None and values.dtype.kind == "f" and name != "boom_root_m":
            values[~good] = np.nan

    found["boom"] = np.where(good, np.where(damaged, np.array(names)[best.boom], "none"), "")
    if best.shares:
        largest = np.array([*best.shares])[np.argmax([*best.shares.values()], axis=0)]
        found["limited_by"] = np.where(good & damaged, largest, "")
        shares = best.shares.items()
        found["variance_share"] = {k: np.where(good & damaged, v, np.nan) for k, v in shares}
    if draws and good.all():
        found |= _draws(mixture or Mixture.of(ObservationModel.of(prior, search, 1, None)))
    judged = (status == Status.OK) | (status == Status.NO_FIT)
    return found | {"status": status, "misfit_sigma": np.where(judged, misfit, np.nan)}


def _inferred(
    prior: BreakPrior, search: BreakSearch, cases: int, optima: Optima | None, keep_grid: bool
) -> tuple[dict[str, Any], Estimate, Mixture | None]:
    """The probabilities, places and densities; and the estimate of the likeliest anomaly."""
    if optima is None and uses_series(prior):
        return (*_by_series(prior, search, cases, keep_grid), None)
    mixture = Mixture.of(ObservationModel.of(prior, search, cases, optima))
    probability = mixture.probability()
    by_boom, intact = probability[:, :INTACT].sum(axis=1), probability[:, INTACT, 0]
    boom, damaged = by_boom.argmax(axis=1), _is_damaged(intact, mixture.status)
    likelier = probability[np.arange(cases), :INTACT, boom].argmax(axis=1)
    best = mixture.estimate(np.where(damaged, likelier, INTACT), boom)
    found = {"status": mixture.status, "misfit_sigma": mixture.misfit.min(axis=1)}
    found |= {"boom_probability": by_boom, "no_break_probability": intact}
    if keep_grid:
        found["posterior_break_m"], found["posterior_per_m"] = mixture.density(BREAK)
    if "stuck" not in search.anomalies:
        return found | _places("break", best, damaged), best, mixture

    found["stuck_probability"] = probability[:, STUCK].sum(axis=1)
    if keep_grid:
        found["posterior_deployed_m"], found["posterior_stuck_per_m"] = mixture.density(STUCK)
    for kind, place, condition in ((BREAK, "break", "broken"), (STUCK, "deployed", "stuck")):
        own = mixture.estimate(np.full(cases, kind), boom)
        fits = mixture.misfit[:, kind] <= floats(search.max_misfit_sigma)
        fits &= damaged & np.isfinite(own.quantiles_m[:, 1])
        found |= _places(place, own, fits)
        state = _state(prior, own)
        for name in _SIGMAS:
            found[f"{condition}_{name}"] = state[name]
            state[name][~fits] = np.nan
    return found, best, mixture


def _by_series(
    prior: BreakPrior, search: BreakSearch, cases: int, keep_grid: bool
) -> tuple[dict[str, Any], Estimate]:
    kernel = series_posteriors(prior.spacecraft, search, cases, keep_grid)
    by_boom, intact = kernel["probability"][:, :-1], kernel["probability"][:, -1]
    damaged = _is_damaged(intact, kernel["status"])
    kind, boom = np.where(damaged, BREAK, INTACT), by_boom.argmax(axis=1)
    best = Estimate(
        kind, boom, kernel["quantiles_m"], np.empty((cases, 3, 0)), np.empty((cases, 0, 0)), {}
    )
    found = {"status": kernel["status"], "misfit_sigma": kernel["misfit"]}
    found |= {"boom_probability": by_boom, "no_break_probability": intact}
    if keep_grid:
        found["posterior_break_m"] = kernel["grid_m"].reshape(*by_boom.shape, -1)
        found["posterior_per_m"] = kernel["density_per_m"].reshape(*by_boom.shape, -1)
    return found | _places("break", best, damaged), best


def _is_damaged(intact: Floats, status: NDArray[np.int8]) -> NDArray[np.bool_]:
    """No damage is named only if that outweighs all the booms together."""
    return np.asarray((intact <= 0.5) & (status == Status.OK))


def _places(name: str, estimate: Estimate, shown: NDArray[np.bool_]) -> dict[str, Floats]:
    quantiles = np.where(shown[:, None], estimate.quantiles_m, np.nan)
    return {f"{name}_m": quantiles[:, 1], f"{name}_interval_m": quantiles[:, ::2]}


def _state(prior: BreakPrior, estimate: Estimate, with_modes: bool = False) -> dict[str, Any]:
    """The settled spacecraft at the centre of a posterior, with sigmas of its mass properties."""
    cases, directions, count = estimate.spread.shape
    known = np.isfinite(estimate.quantiles_m[:, 1])
    damage = Damage(
        np.where(known, estimate.kind, INTACT), estimate.boom, estimate.quantiles_m[:, 1]
    )
    spacecraft, rate = prior.draw(estimate.z[:, 1])
    before = pack(spacecraft, cases)
    after = damage.applied(before)
    now = settle(spacecraft, after)
    found = {field.name: getattr(now, field.name) for field in dataclasses.fields(Settled)}
    if rate is not None:
        ratio = damage.rate_ratio(before, solve(after, *RATE_OUTPUTS))
        if prior.search.spin_rate_change_deg_s is None:  # the rate given is then a stuck one's own
            ratio[damage.kind == STUCK] = 1.0
        found["spin_rate_deg_s"] = rate * ratio
    if with_modes:  # the rate matters only through the damping, and so hardly at all
        found["frequency_ratio"] = frequency_ratios(
            spacecraft, after, 60.0 if rate is None else rate
        )

    # The interval's two ends, and then each independent error of the deviates at the median.
    each = np.repeat(np.arange(cases), 2 + directions)
    places = estimate.quantiles_m[:, [0, 2, *[1] * directions]]
    z = np.concatenate([estimate.z[:, ::2], estimate.z[:, 1:2] + _STEP * estimate.spread], axis=1)
    others = pack(prior.draw(z.reshape(len(each), count), each)[0], len(each))
    solved = solve(damage.take(each)._replace(place_m=places.ravel()).applied(others), *_SIGMAS)
    for name, sigma in _SIGMAS.items():
        values = solved[name].reshape(cases, 2 + directions, *found[name].shape[1:])
        variance = ((values[:, 1] - values[:, 0]) / _INTERVAL_SIGMAS) ** 2
        found[sigma] = np.sqrt(
            variance + (((values[:, 2:] - found[name][:, None]) / _STEP) ** 2).sum(axis=1)
        )
    return found


def _draws(mixture: Mixture) -> dict[str, Any]:
    prior = mixture.problem.prior
    damage, z = mixture.draws(DRAWS)
    booms = np.array(list(prior.spacecraft.booms))[damage.boom]
    found = {
        "draw_boom": np.where(damage.kind == INTACT, "none", booms)[None],
        "draw_break_m": np.where(damage.kind == BREAK, damage.place_m, np.nan)[None],
    }
    if "stuck" in prior.search.anomalies:
        found["draw_deployed_m"] = np.where(damage.kind == STUCK, damage.place_m, np.nan)[None]
    if values := prior.select(0).values(z):
        found["draw_keys"] = np.array(list(values))
        found["draw_values"] = np.column_stack(list(values.values()))[None]
    return found
