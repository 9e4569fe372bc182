"""Checks of a sweep that are made before any case is computed.

What a user typed (grid values, bounds, choices) must be in range. Single draws need not be: they
are flagged as they come.
"""

import re
from typing import Any

import numpy as np

from polhode.core.errors import InputError
from polhode.core.warn import warn_once
from polhode_scenarios.analyses.base import Scenario
from polhode_scenarios.analyses.unused import is_among
from polhode_scenarios.scenario.swept_keys import Columns, real_keys, with_columns
from polhode_scenarios.sweep.cases import Cases

_GRID_POINTS_CHECKED = 2**16


def check_sweep(cases: Cases, scenario: Scenario) -> None:
    if cases.samples > 1 and not cases.sweep.draws and not scenario.simulates_noise():
        problem = (
            "nothing is drawn at random, so all samples are the same; add keys to [sweep.random]"
        )
        warn_once(f"sweep.samples = {cases.samples}: {problem}")
    if not cases.keys:
        return
    try:
        swept = _with_trials(cases, scenario, 0.5)
    except InputError as error:
        # The centre alone may be impossible, as a quaternion of four zeros is. It is no case.
        try:
            _with_trials(cases, scenario, 0.49)
            swept = _with_trials(cases, scenario, 0.51)
        except InputError:
            raise error from None
    for key in cases.keys:
        if all(is_unused(real, swept) for real in real_keys(scenario, key)):
            problem = "is swept, but cannot change the result of this scenario"
            if hasattr(scenario, "equilibrium") and re.search(r"\.damper\.|hinge_damping", key):
                problem += '; analysis = "modes" gives the decay times beside the mass properties'
            raise InputError(problem, key)


def _with_trials(cases: Cases, scenario: Scenario, level: float) -> Scenario:
    """The scenario with a case for each value that was typed."""
    typical = _typical_values(cases, level)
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
            count = len(distribution.choice)
            trials.append({key: each.quantile((np.arange(count) + 0.5) / count)})
        elif bounds := distribution.bounds:
            # A bound itself is never drawn, so [0, 1] suits a key that must be above 0.
            margin = 1e-12 * (bounds[0] if distribution.log_uniform else bounds[1] - bounds[0])
            trials.append({key: np.add(bounds, [margin, -margin])})
    return _tried(scenario, typical, trials) if typical else scenario


def is_unused(key: str, scenario: Scenario) -> bool:
    return is_among(key, scenario.unused_keys())


def _typical_values(cases: Cases, level: float) -> Columns:
    """One case: the first grid point, with each drawn key at this quantile.

    The rows of a cases file are flagged one by one, so the other keys are tried without them.
    """
    drawn = {each.key: each.quantile(np.array([level])) for each in cases.drawn}
    fixed = cases.at_points(np.array([0]))
    typical = fixed | {key: value for key, value in drawn.items() if key not in fixed}
    return {key: value for key, value in typical.items() if key not in cases.listed}


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else str(np.char.mod("%.9g", value))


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
        return with_columns(scenario, columns)
    except InputError as error:
        case = 0 if error.cases is None else int(error.cases.argmax())
        shown = (f"{key} = {_shown(values[case])}" for key, values in columns.items())
        where = ", ".join(shown).replace("'", "")
        problem = re.sub(r"^= (-?[\d.e+-]+):", lambda m: f"= {float(m[1]):.9g}:", error.problem)
        raise InputError(f"{problem} (where the sweep has {where})", error.key) from None
