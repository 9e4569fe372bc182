"""Which datasets are outputs, and the numbers in them that stand for a case."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from polhode.core.quantity import Floats
from polhode_scenarios.store.sample import GoodCases
from polhode_scenarios.sweep.cases import CASE_NAME

ROUNDING = 1e-12
"""Beside the largest number of a dataset, a smaller share than this is rounding error."""
_MOST_ELEMENTS = 9


def output_names(datasets: Mapping[str, Any], attributes: Mapping[str, Any]) -> list[str]:
    """The outputs that have a value for each case."""
    own = ("case", CASE_NAME, "status", *json.loads(attributes["swept"]))
    return [name for name, item in datasets.items() if name not in own and item.per_case]


def headline_names(names: list[str], attributes: Mapping[str, Any]) -> list[str]:
    """The analysis's main outputs among these, whole or reduced, in its own order."""
    headline = json.loads(attributes["headline"])
    found = (name for main in headline for name in names if f"{name}_".startswith(f"{main}_"))
    return list(dict.fromkeys(found))


def is_history(dataset: Any) -> bool:
    return dataset.values.ndim > 1 and dataset.dims[1].startswith("time")


def elements(name: str, dataset: Any, cases: GoodCases) -> Iterator[tuple[tuple[int, ...], Floats]]:
    """Each element of a small numeric dataset, with its index; of a history, at its end."""
    in_time = is_history(dataset)
    if dataset.values.dtype.kind not in "iuf" or not dataset.values.size:
        return
    if math.prod(dataset.shape[1 + in_time :]) > _MOST_ELEMENTS:
        return
    values = cases[name][:, -1] if in_time else cases[name]
    for index in np.ndindex(values.shape[1:]):
        yield index, np.ascontiguousarray(values[:, *index], np.float64)
