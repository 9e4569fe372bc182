"""What joins a computation to the views of its result: a scenario's, or a function's."""

import numbers
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py

from polhode.core.dataset import Dataset, with_distinct_axes
from polhode.core.errors import Argument, require
from polhode.core.result import Result
from polhode.core.warn import warnings_to
from polhode_scenarios.execution.plan import Source, load
from polhode_scenarios.execution.provenance import attributes_of_call
from polhode_scenarios.execution.rerun import load_result
from polhode_scenarios.execution.runner import run_plan
from polhode_scenarios.scenario.exceedance import Limit, judge, read_limits
from polhode_scenarios.scenario.histories import Histories
from polhode_scenarios.scenario.limits import MAX_WORKERS
from polhode_scenarios.store.checkpoints import RunWarnings
from polhode_scenarios.store.layout import storable_datasets
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.views.summary import summarise


def _whole_number(
    name: str, value: int | None, least: int | None = None, most: int | None = None
) -> int | None:
    if value is None:
        return None
    require(isinstance(value, numbers.Integral), Argument(name), value, "must be a whole number")
    if least is not None:
        allowed = f"must be from {least} to {most}" if most else f"must be at least {least}"
        require(least <= value <= (most or value), Argument(name), value, allowed)
    return int(value)


def _is_result(path: Path) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK) and h5py.is_hdf5(path)


def run(
    scenario: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    overwrite: bool = False,
    case: int | str | None = None,
    chunk_cases: int | None = None,
    progress: Callable[[float, int], None] | None = None,
) -> StoredResult:
    """Run a scenario, or carry on with it if an earlier run to `output` was stopped.

    Args:
        scenario: A TOML file, the name of a built-in scenario, or the tables themselves. Given a
            result file, its scenario is run again, once its input files are found unchanged.
        output: The result file. By default, the scenario's name with `.h5`, in the current folder.
        overrides: Values for dotted keys, as with `--set`. None removes a key.
        workers: Threads to use. By default, one for each core.
        client: A `dask.distributed.Client`, or a scheduler's address, to compute on instead.
        overwrite: Replace an existing result, and discard an unfinished run of another scenario.
        case: Compute only the case of this number or name, with every output.
        chunk_cases: Cases in each chunk of work. Like `workers`, it never changes the result.
        progress: Called often with the number of cases done and the number in all.

    Raises:
        InputError: For anything wrong with the scenario, its files or the output's place.
    """
    workers = _whole_number("workers", workers, 1, MAX_WORKERS)
    chunk_cases = _whole_number("chunk_cases", chunk_cases, 1)
    alone = client is None or workers is None
    require(alone, Argument("workers"), workers, "counts local threads, so omit it with Dask")
    warnings = RunWarnings()
    with warnings_to(warnings):
        case = case if isinstance(case, str) else _whole_number("case", case)
        if not isinstance(scenario, Mapping) and _is_result(path := Path(scenario).expanduser()):
            plan = load_result(path, overrides or {}, case)
        else:
            plan = load(scenario, overrides, case)
    return run_plan(
        plan,
        output,
        warnings,
        summarise,
        workers=workers,
        client=client,
        overwrite=overwrite,
        chunk_cases=chunk_cases,
        progress=progress,
    )


def with_limits(result: Result, limits: Mapping[str, Mapping[str, Any]]) -> StoredResult:
    """A function's result with the datasets `limit_*`, which its summary and figures lead with.

    Args:
        result: What a function such as `polhode.equilibrium` gave.
        limits: A scenario's `[limits]` table. The cases are counted, and not taken for a sample.

    Raises:
        InputError: For a limit on a history. That needs the motion between the outputs, which a
            result lacks, so give it to `run` in a scenario.
    """
    allowed, datasets = read_limits(limits), result.contents()
    require(bool(allowed), Argument("limits"), limits, "must hold at least one limit")
    histories = Histories(datasets, {}, {})
    for name, limit in allowed.items():
        problem = "is a history, which only `run` can follow between the outputs"
        require(limit.source not in histories, f"limits.{name}.dataset", limit.dataset, problem)
    return as_stored(result, judge(allowed, datasets, histories), allowed)


def as_stored(
    result: Result, derived: Mapping[str, Dataset] = {}, limits: Mapping[str, Limit] = {}
) -> StoredResult:
    """A function's result as the views read it. Its numeric arrays are not copied."""
    attributes = attributes_of_call(result, limits)
    datasets = with_distinct_axes(storable_datasets({**result.contents(), **derived}))
    path = Path(attributes["name"]).absolute()
    return StoredResult(path, attributes, list(datasets), datasets, on_disk=False)
