"""A value for each swept key, for a scenario that gives a required key in its sweep alone."""

from typing import Any

import numpy as np

from polhode.core.keys import split_key
from polhode.core.quantity import Quantity, floats
from polhode.estimation.uncertain import Marginal
from polhode_scenarios.sweep.cases_file import first_row
from polhode_scenarios.sweep.settings import GridAxis, Sweep


def with_swept_keys(tables: dict[str, Any], sweep: Sweep, names: list[str]) -> dict[str, Any]:
    """The tables, with each key that they lack at a value that the sweep gives it.

    `names` are those of the tables that the analysis reads.
    """
    values = first_row(sweep.cases, names) if sweep.cases else {}
    for key, axis in sweep.grid.items():
        if isinstance(axis, list) and axis:
            values[key] = axis[0]
        elif isinstance(axis, GridAxis) and not axis.factor:
            values[key] = axis.listed()[0]
    for key, given in sweep.random.items():
        if given.needs_value:
            continue
        if given.choice:
            values[key] = given.choice[0]
        else:
            marginal = Marginal(key, given, floats(np.nan), Quantity())
            values[key] = marginal.quantile(floats([0.5])).item()
    for key, value in values.items():
        steps = split_key(key)
        if steps[0] in names and all(isinstance(step, str) and step != "*" for step in steps):
            tables = _with_default(tables, steps, value)
    return tables


def _with_default(table: Any, steps: tuple[Any, ...], value: Any) -> Any:
    if not isinstance(table, dict):
        return table
    if len(steps) == 1:
        return {**table, steps[0]: table.get(steps[0], value)}
    return {**table, steps[0]: _with_default(table.get(steps[0], {}), steps[1:], value)}
