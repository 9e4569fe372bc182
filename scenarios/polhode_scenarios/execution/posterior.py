"""`sweep.posterior`: reading a located break or a fit, for the scenario that draws from it."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from polhode.core.errors import InputError
from polhode.core.keys import Steps, join_key, leaves, split_key, swept_shape
from polhode.core.model import Model
from polhode.core.status import Status
from polhode.estimation.uncertain import Prior, value_at
from polhode.estimation.unknown_attitude import QUATERNION, ROTATION_KEYS
from polhode.spacecraft import Spacecraft
from polhode.time.instants import parse_time
from polhode_scenarios.analyses.base import Scenario
from polhode_scenarios.analyses.unused import MASSLESS_PARTS, boom_surface_keys, is_among
from polhode_scenarios.scenario.swept_keys import CHOSEN_BOOM, Columns, with_columns
from polhode_scenarios.store.result import StoredResult, open_result
from polhode_scenarios.sweep.posterior import KEY, GaussianDraws, Posterior, StoredDraws

log = logging.getLogger("polhode.run")

# A search for a break leaves these as they are, so a later scenario may describe them anew.
_MASSLESS = (*MASSLESS_PARTS, "damper", "wheels", "*hinge_damping_n_m_s")
_ANY = (-np.inf, np.inf)
_START = ("*rate_deg_s", "spin_period_s", "spin_axis", "quaternion", "ra_deg", "dec_deg")


class _Described(Model):
    spacecraft: Spacecraft


def read_posterior(path: Path | None, scenario: Scenario) -> Posterior | None:
    """The draws of those keys of the result's posterior that can change this scenario."""
    if path is None:
        return None
    try:
        result = open_result(path)
    except InputError as error:
        raise error.under(KEY) from None
    try:
        posterior = _posterior(result, scenario)
    except KeyError as missing:
        problem = f"has no dataset {missing}; run its scenario again, with no output.keep"
        raise InputError(f"= {str(path)!r}: {problem}", KEY) from None
    except InputError as error:
        raise InputError(f"= {str(path)!r}: {error}", KEY) from None
    if not posterior.keys:
        raise InputError(f"= {str(path)!r}: has no key that can change this result", KEY)
    return posterior


def _posterior(result: StoredResult, scenario: Scenario) -> Posterior:
    analysis, status = result.attrs["analysis"], result["status"]
    if analysis not in ("locate-break", "fit"):
        raise InputError(f"is a result of {analysis}; only locate-break and fit have a posterior")
    if len(status) != 1:
        raise InputError(f"has {len(status):,} cases; run one of them alone, with --case")
    if status[0] != Status.OK:
        outcome = Status(status[0]).name.lower().replace("_", " ")
        raise InputError(f"has no posterior, since it ended with status {status[0]} ({outcome})")
    tables = result.scenario
    swept = {key: result[key] for key in result.swept if key.startswith("spacecraft.")}
    described = (
        with_columns(_Described(spacecraft=tables["spacecraft"]), swept).select(0).spacecraft
    )
    if analysis == "fit":
        return _of_fit(result, tables, described, scenario)
    of_booms = (key.removeprefix("spacecraft.") for key in boom_surface_keys(described))
    _require_same(described, scenario, (*_MASSLESS, *of_booms))
    return _of_search(result, scenario)


def _of_search(result: StoredResult, scenario: Scenario) -> StoredDraws:
    if "draw_boom" not in result:
        raise InputError("holds no draws of its posterior; run it again, with no output.keep")
    boom, columns = result["draw_boom"][0], Columns()
    for name in ("break_m", "deployed_m"):
        if f"draw_{name}" in result:
            places = result[f"draw_{name}"][0]
            for damaged in np.unique(boom[np.isfinite(places)]):
                key = f"spacecraft.booms.{damaged}.{name}"
                columns[key] = np.where(boom == damaged, places, np.nan)
    if (boom != boom[0]).any():
        columns = {CHOSEN_BOOM: boom} | columns
    if "draw_keys" in result:
        drawn = dict(zip(result["draw_keys"].tolist(), result["draw_values"][0].T, strict=True))
        used = sorted(_used(drawn, scenario), key=lambda key: key.count("."))  # the fuel leads
        columns |= {key: drawn[key] for key in used}
    return StoredDraws(columns, len(boom))


def _of_fit(
    result: StoredResult, tables: dict[str, Any], described: Spacecraft, scenario: Scenario
) -> GaussianDraws:
    fitted = result["parameter"].tolist()
    _require_normal(result, fitted)
    given = tables["fit"]["parameters"]
    factors = {key for key in fitted if given.get(key, {}).get("factor")}
    estimate, covariance = result["estimate"][0], result["covariance"][0]
    bounds, on_log = list(result["bounds"]), list(result["log_scale"])
    others = result["uncertain_key"].tolist() if "joint_covariance" in result else []
    attitude = result["quaternion"][0] if ROTATION_KEYS[0] in fitted else None
    keys = dict.fromkeys(QUATERNION if key in ROTATION_KEYS else key for key in fitted)
    used = _used([*others, *keys], scenario)  # a fitted factor may scale an uncertain element
    if others:
        estimate = np.concatenate([estimate, result["uncertain_estimate"][0]])
        covariance = result["joint_covariance"][0]
    for key in others:
        prior = tables["uncertain"].get(key, {"sigma": 1.0})  # an element has only its limits
        factors |= {key} if prior.get("factor") else set()
        on_log.append("log_uniform" in prior)
        known = key in used
        bounds.append(Prior({key: prior}, scenario).marginals[0].support if known else _ANY)

    replaced = [key.removeprefix("spacecraft.") for key in fitted if key not in factors]
    _require_same(described, scenario, replaced)
    for key in factors.intersection(used):
        if not key.startswith("spacecraft.") and not _is_as_fitted(key, tables, scenario):
            raise InputError(
                f"fitted a factor on another value of {key}; use the same value as the fit"
            )
    _require_same_start(tables, scenario, used)
    limits, scales = np.array(bounds, float), np.array(on_log, float)
    names = [*fitted, *others]
    return GaussianDraws(
        scenario, names, used, factors, estimate, covariance, limits, scales, attitude
    )


def _require_normal(result: StoredResult, fitted: list[str]) -> None:
    """Refuse a fit whose posterior its covariance does not describe."""
    if not result["converged"][0]:
        raise InputError("is a fit that did not converge")
    if "explains_nothing" in result and result["explains_nothing"][0]:
        raise InputError("is a fit whose model does not explain its telemetry")
    flags = zip(fitted, result["determined"][0], result["ambiguous"][0], strict=True)
    for key, determined, ambiguous in flags:
        if ambiguous:
            raise InputError(f"has solutions far apart in {key}; narrow its bounds, and fit again")
        if not determined:
            remedy = "fix it, or give it a sigma under [uncertain], and fit again"
            raise InputError(f"is a fit that does not determine {key}; {remedy}")


def _is_as_fitted(key: str, tables: Any, scenario: Scenario) -> bool:
    for step in split_key(key):
        tables = tables[step]
    return np.array_equal(tables, value_at(scenario, key)[0])


def _require_same_start(tables: dict[str, Any], scenario: Scenario, used: list[str]) -> None:
    """A fitted initial state holds at the fit's own time zero alone."""
    start = [key for key in used if is_among(key, (f"propagate.{name}" for name in _START))]
    if not start:
        return
    then = tables["propagate"].get("epoch") or tables.get("orbit", {}).get("epoch")
    own = dict(leaves(scenario))
    now: Any = own.get(("propagate", "epoch"), own.get(("orbit", "epoch")))
    if (then is None) != (now is None) or (then and parse_time(then) != parse_time(now)):
        raise InputError(
            f"gives {start[0]} at a different epoch; use the same propagate.epoch as the fit"
        )


def _used(keys: Iterable[str], scenario: Scenario) -> list[str]:
    unused, used = scenario.unused_keys(), []
    for key in keys:
        if getattr(scenario, key.partition(".")[0], None) is None or is_among(key, unused):
            log.debug("%s is in the posterior, but cannot change this result", key)
        else:
            swept_shape(scenario, key)
            used.append(key)
    return used


def _require_same(described: Spacecraft, scenario: Scenario, but: Iterable[str]) -> None:
    """A posterior holds only for the description that it was found with."""
    theirs, ours = _numbers(described), _numbers(getattr(scenario, "spacecraft", None))
    unused, but = scenario.unused_keys(), tuple(but)
    for steps in theirs | ours:
        key, then, now = join_key(steps), theirs.get(steps), ours.get(steps)
        if then == now or is_among(key, but) or is_among(f"spacecraft.{key}", unused):
            continue
        if len(steps) > 2 and is_among(join_key((*steps[:-2], steps[-1], steps[-2])), but):
            continue  # the mirror image of a tensor's element
        there, here = ("not set" if value is None else value for value in (then, now))
        raise InputError(
            f"was computed for another spacecraft: spacecraft.{key} is {there} there, and {here} "
            "here. Describe the spacecraft as that scenario did, for example by extending that "
            "scenario"
        )


def _numbers(spacecraft: Spacecraft | None) -> dict[Steps, Any]:
    """Every number and name of a description. Its files may have moved, and are left out."""
    found: dict[Steps, Any] = {}
    for steps, value in leaves(spacecraft):
        if not isinstance(value, Path):
            array = np.asarray(value)
            found |= {(*steps, *index): array[index].tolist() for index in np.ndindex(array.shape)}
    return found
