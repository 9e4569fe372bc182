"""A scenario, loaded and checked: all that is known before the first case is computed."""

import logging
import os
import typing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from polhode.core import windows
from polhode.core.errors import Argument, InputError
from polhode.core.file_names import from_legible
from polhode.core.keys import Steps, join_key, paths_in, plain, split_key, unknown_key, within
from polhode.core.model import AnyModel
from polhode.core.result import Result
from polhode.core.windows import TimeAxis
from polhode.spacecraft import Spacecraft
from polhode_scenarios.analyses import ANALYSES, scenario_class
from polhode_scenarios.analyses.base import Scenario
from polhode_scenarios.analyses.schema.hints import with_hint
from polhode_scenarios.execution.posterior import read_posterior
from polhode_scenarios.execution.sweep_checks import check_sweep
from polhode_scenarios.execution.uncertain import with_uncertain_keys
from polhode_scenarios.scenario import builtin, limits
from polhode_scenarios.scenario.document import Document
from polhode_scenarios.scenario.exceedance import Limit, read_limits
from polhode_scenarios.scenario.inputs import InputFile, recorded_name, with_paths, without_folders
from polhode_scenarios.scenario.outputs import Output
from polhode_scenarios.sweep.cases import Cases
from polhode_scenarios.sweep.first_values import with_swept_keys
from polhode_scenarios.sweep.settings import Sweep

log = logging.getLogger("polhode.run")

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_OWN_KEYS = ("analysis", "extends", "unset", "sweep", "uncertain", "output", "limits")


@dataclass(frozen=True)
class Plan:
    name: str
    analysis: str
    scenario: Scenario
    cases: Cases
    output: Output
    inputs: list[InputFile]
    sources: list[Path]
    """The scenario's own file, and those that it extends."""
    file_names: dict[Path, str]
    """What a result calls each file that was read."""
    only_case: int | None = None
    limits: dict[str, Limit] = field(default_factory=dict)

    @property
    def files_read(self) -> list[Path]:
        return [*self.sources, *(file.path for file in self.inputs)]

    def without_folders(self, message: str) -> str:
        """A message as a result may store it."""
        return without_folders(message, self.file_names)

    @property
    def long_axis(self) -> TimeAxis | None:
        """The output times, if there are so many that histories are computed in windows."""
        axis = self.scenario.time_axis()
        return axis if axis and axis.size > windows.BLOCK_OUTPUTS else None

    @property
    def span(self) -> range:
        """The numbers of the cases to compute."""
        alone = self.only_case
        return range(self.cases.count) if alone is None else range(alone, alone + 1)


def _merged(source: Source, overrides: Mapping[str, Any] | None) -> Document:
    document = Document()
    if isinstance(source, Mapping):
        document.add(plain(source, arrays=True), Path.cwd())
    else:
        document.add_file(builtin.find_scenario(os.fspath(source), Path()))
    for key, value in (overrides or {}).items():
        document.override(key, plain(value, arrays=True))
    return document


def load_spacecraft(scenario: Source) -> Spacecraft:
    """The spacecraft of a scenario file or a built-in, for the Python API. Sweeps are left out."""
    document = _merged(scenario, None)
    if "spacecraft" not in document.tables:
        raise InputError("is required", "spacecraft")
    return _table(Spacecraft, document, "spacecraft")


def load(
    source: Source, overrides: Mapping[str, Any] | None = None, case: int | str | None = None
) -> Plan:
    """Read, merge and validate a scenario. Raises InputError for anything wrong with it."""
    document = _merged(source, overrides)
    analysis = _analysis(document.tables)
    try:
        sweep = _table(Sweep, document, "sweep")
        output = _table(Output, document, "output")
        allowed = read_limits(document.tables.get("limits", {}))
        scenario = _scenario(analysis, document, overrides or {}, sweep)
        posterior = read_posterior(sweep.posterior, scenario)
        uncertain = document.tables.get("uncertain", {})
        sweep = with_uncertain_keys(sweep, uncertain, scenario, posterior)
        _check_uncertain_tables(uncertain, scenario)
    except InputError as error:
        raise with_hint(error, document) from None
    if document.samples_unused and not sweep.draws:
        sweep = sweep.replace(samples=None)
    files = [*paths_in(scenario), *((("sweep", *steps), path) for steps, path in paths_in(sweep))]
    inputs = [InputFile.read(join_key(steps), path) for steps, path in files]
    cases = Cases(sweep, scenario, posterior)
    _check_not_overruled(document, cases)
    check_sweep(cases, scenario)
    if isinstance(case, str):
        case = _number_of(case, cases)
    if case is not None:
        if not 0 <= case < cases.count:
            raise InputError(f"= {case}: must be from 0 to {cases.count - 1}", Argument("case"))
        output = output.for_one_case(allowed)
    name = analysis if isinstance(source, Mapping) else Path(source).stem
    names = _file_names(source, document, inputs)
    plan = Plan(
        name, analysis, scenario, cases, output, inputs, document.files, names, case, allowed
    )
    _check_output(plan)
    return plan


def _number_of(name: str, cases: Cases) -> int:
    rows = np.flatnonzero(cases.row_names == os.fsencode(name))
    each = cases.count // cases.rows
    if not len(rows):
        problem = "must be a whole number, or the name of a row in sweep.cases"
    elif len(rows) * each > 1:
        first = rows[0] * each
        problem = f"names {len(rows) * each:,} cases; give the number of one, such as {first}"
    else:
        return int(rows[0])
    raise InputError(f"= {name!r}: {problem}", Argument("case"))


def _file_names(source: Source, document: Document, inputs: list[InputFile]) -> dict[Path, str]:
    """Paths count from the scenario's file. With none, only a relative path keeps its folders."""
    paths = [*document.files, *(file.path for file in inputs)]
    if not isinstance(source, Mapping) and document.files[0].parent != builtin.FOLDER:
        folder = document.files[0].absolute().parent
        return {
            path: recorded_name(path, None if builtin.FOLDER in path.parents else folder)
            for path in paths
        }
    given = {file.path for file in inputs if document.folder_of(split_key(file.key)) == Path.cwd()}
    relative = given - document.absolute_paths
    return {path: recorded_name(path, Path.cwd() if path in relative else None) for path in paths}


def _analysis(tables: dict[str, Any]) -> str:
    analysis = tables.get("analysis")
    if not isinstance(analysis, str) or analysis not in ANALYSES:
        problem = "is required, and" if analysis is None else f"= {analysis!r}:"
        raise InputError(f"{problem} must be one of {', '.join(ANALYSES)}", "analysis")
    return analysis


def _with_resolved_paths(model: AnyModel, document: Document, prefix: Steps = ()) -> AnyModel:
    def place(steps: Steps, path: Path) -> Path:
        beside = document.folder_of(prefix + steps) / path.expanduser()
        if path.expanduser().is_absolute():
            document.absolute_paths.add(beside)
        if os.path.exists(beside):
            return beside
        # A printed scenario still finds a name that is not UTF-8, and a built-in's own data.
        others = (Path(from_legible(str(beside))), builtin.FOLDER / path)
        return next(filter(os.path.isfile, others), beside)

    return with_paths(model, place)


def _table(model: type[AnyModel], document: Document, name: str) -> AnyModel:
    given = document.tables.get(name, {})
    if not isinstance(given, Mapping):
        raise InputError(f"= {given!r}: must be a table", name)
    try:
        return _with_resolved_paths(model(**given), document, (name,))
    except InputError as error:
        raise error.under(name) from None


def _scenario(
    analysis: str, document: Document, overrides: Mapping[str, Any], sweep: Sweep
) -> Scenario:
    model = scenario_class(analysis)
    overridden = {key.partition(".")[0] for key in overrides}
    for name in document.tables.keys() - model.model_fields.keys() - set(_OWN_KEYS):
        origins = {folder for steps, folder in document.folders.items() if steps[0] == name}
        if origins == {builtin.FOLDER.absolute()}:
            continue  # known to be right, and checking would import the other analyses
        _check_foreign(name, analysis, name in overridden)
        if name in document.own_tables:
            log.info("[%s] is not read by the analysis %s", name, analysis)
    tables = {k: v for k, v in document.tables.items() if k in model.model_fields}
    try:
        scenario = model(**tables)
    except InputError as error:  # a required key may be given in the sweep alone
        try:
            tables = with_swept_keys(tables, sweep, list(model.model_fields))
        except InputError:
            raise error from None
        scenario = model(**tables)
    if document.elements:
        scenario = scenario.with_values(document.elements)
    for key, marker, value in scenario.quantities():
        if marker.has_cases(value):
            hint = f'for several cases, list the values under [sweep.grid] as "{key}"'
            raise InputError(f"= {np.asarray(value).tolist()}: must be {marker.form}; {hint}", key)
    return _with_resolved_paths(scenario, document)


def _check_foreign(name: str, analysis: str, overridden: bool) -> None:
    """A table that this analysis does not read must at least be one that another reads."""
    known = [*_OWN_KEYS, *(other.replace("-", "_") for other in ANALYSES)]
    for other in dict.fromkeys([analysis, *ANALYSES]):
        known += scenario_class(other).model_fields
        if name in known and overridden:
            raise InputError(
                f"is not read by the analysis {analysis}, so setting it does nothing", name
            )
        if name in known:
            return
    raise InputError(unknown_key(name, dict.fromkeys(known)), name)


def _check_uncertain_tables(keys: Iterable[str], scenario: Scenario) -> None:
    """An uncertain key that this analysis does not read must lie in a table that another reads."""
    for name in {key.partition(".")[0] for key in keys} - type(scenario).model_fields.keys():
        known = {table for other in ANALYSES for table in scenario_class(other).model_fields}
        if name not in known:
            raise InputError(unknown_key(name, sorted(known)), f"uncertain.{name}")


def _check_not_overruled(document: Document, cases: Cases) -> None:
    """Refuse an override that a swept key would silently replace."""
    elements = [split_key(key) for key in document.elements]
    for key in cases.keys:
        listed = key in cases.listed
        for steps in sorted(document.set_after_cases, key=join_key) if listed else elements:
            if within(steps, split_key(key)):
                source = "the cases file has a column" if listed else "the sweep gives all of"
                problem = f"cannot be set, because {source} {key}; change it there"
                raise InputError(problem, join_key(steps))


def _check_output(plan: Plan) -> None:
    size = plan.scenario.bytes_per_case(plan.only_case is not None)
    if not plan.long_axis:
        remedy = "ask for a longer output step or a shorter span"
        limits.require_size(size, limits.MAX_CASE_BYTES, "the output of one case", remedy)
    if plan.output.keep is None and not plan.output.reduce:
        limits.require_result_size(size * len(plan.span))
        if not plan.limits:
            return
    if (result := typing.get_type_hints(plan.scenario.compute)["return"]) is not Result:
        results = typing.get_args(result) or [result]
        plan.output.check_declared(results, plan.limits, plan.cases.keys)
