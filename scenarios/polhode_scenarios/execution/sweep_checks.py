"""Checks of a sweep that are made before any case is computed.

What a user typed (grid values, bounds, choices) must be in range. Single draws need not be: they
are flagged as they come.
"""

import re

import numpy as np

from polhode.core.errors import InputError
from polhode.core.warn import warn_once
from polhode_scenarios.analyses.base import Scenario
from polhode_scenarios.analyses.unused import is_among
from polhode_scenarios.sweep.cases import Cases, Columns

_GRID_POINTS_CHECKED = 2**16


def check_sweep(cases: Cases, scenario: Scenario) -> None:
    if cases.samples > 1 and not cases.sweep.random and not scenario.simulates_noise():
        problem = "nothing is drawn, so the samples are all alike; add keys to [sweep.random]"
        warn_once(f"sweep.samples = {cases.samples}: {problem}")
    if not cases.keys:
        return
    typical = _typical_values(cases)
    if cases.listed:  # rows are flagged one by one, so the others are tried without them
        typical = {key: values for key, values in typical.items() if key not in cases.listed}
    trials = [typical]
    if cases.grid:
        points = cases.at_points(np.arange(min(cases.grid_points, _GRID_POINTS_CHECKED)))
        trials.append({key: points[key] for key in cases.grid})
    if cases.grid_points > _GRID_POINTS_CHECKED:
        trials += [{key: values} for key, values in cases.grid.items()]
    for each in cases.drawn:
        key, distribution = each.key, each.distribution
        if distribution.factor:
            ends = distribution.choice or distribution.bounds
            if ends and key in typical:
                shares = np.linspace(1e-12, 1 - 1e-12, 2 * len(ends))
                trials.append({key: each.quantile(shares)})
        elif distribution.choice:
            trials.append({key: np.array(distribution.choice, float)})
        elif bounds := distribution.bounds:
            # A bound itself is never drawn, so [0, 1] suits a key that must be above 0.
            margin = 1e-12 * (bounds[0] if distribution.log_uniform else bounds[1] - bounds[0])
            trials.append({key: np.add(bounds, [margin, -margin])})
    swept = _tried(scenario, typical, trials) if typical else scenario
    for key in cases.keys:
        if is_unused(key, swept):
            raise InputError("is swept, but cannot change the result of this scenario", key)


def is_unused(key: str, scenario: Scenario) -> bool:
    return is_among(key, scenario.unused_keys())


def _typical_values(cases: Cases) -> Columns:
    """One case: the first grid point, with each drawn key at its median."""
    medians = {each.key: each.quantile(np.array([0.5])) for each in cases.drawn}
    fixed = cases.at_points(np.array([0]))
    return fixed | {key: median for key, median in medians.items() if key not in fixed}


def _tried(scenario: Scenario, typical: Columns, trials: list[Columns]) -> Scenario:
    """The scenario with all the trials as its cases, each filled up with typical values."""
    lengths = [len(next(iter(trial.values()))) for trial in trials]
    columns = {
        key: np.concatenate(
            [
                trial[key] if key in trial else np.repeat(value, length, axis=0)
                for trial, length in zip(trials, lengths, strict=True)
            ]
        )
        for key, value in typical.items()
    }
    try:
        return scenario.with_values(columns)
    except InputError as error:
        case = 0 if error.cases is None else int(error.cases.argmax())
        shown = (f"{key} = {np.char.mod('%.9g', values[case])}" for key, values in columns.items())
        where = ", ".join(shown).replace("'", "")
        problem = re.sub(r"^= (-?[\d.e+-]+):", lambda m: f"= {float(m[1]):.9g}:", error.problem)
        raise InputError(f"{problem} (where the sweep has {where})", error.key) from None
