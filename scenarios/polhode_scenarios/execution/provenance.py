"""The attributes that say how a result came about."""

import dataclasses
import functools
import hashlib
import inspect
import json
import typing
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from polhode.core.file_names import legible
from polhode.core.keys import children, join_key, paths_in
from polhode.core.model import Model
from polhode.core.provenance import Stamp, stamp
from polhode.core.result import Result
from polhode.spacecraft import Spacecraft
from polhode.time.instant import Instant
from polhode.user_torques.definition import UserTorque
from polhode_scenarios.analyses import ANALYSES, scenario_class
from polhode_scenarios.execution.plan import Plan
from polhode_scenarios.scenario.exceedance import Limit
from polhode_scenarios.scenario.inputs import digest, recorded_name, without_folders
from polhode_scenarios.store.layout import stored_name
from polhode_scenarios.store.reading import FORMAT_VERSION
from polhode_scenarios.store.versions import version
from polhode_scenarios.sweep.design import Design

CONVENTIONS = (
    "Each name ends in its unit. Positions are in the body frame, from its origin. An inertia is "
    "the tensor about the part's own centre of mass; off-diagonals are minus the products. "
    "Quaternions are scalar-last and turn body vectors into GCRS. The spin axis has the sign "
    "nearest the nominal axis."
)
_PACKAGES = ("polhode", "numba", "numpy", "scipy", "h5py")
_ENVIRONMENT_PACKAGES = ("astropy-iers-data", "ppigrf", "pyerfa", "pymsis", "sgp4")
_FIRST_CASE = "# The inputs of the first case. The keys that vary are datasets of the result.\n"


def _plain(value: Any, path_text: Callable[[Path], str]) -> Any:
    """Models and arrays as the tables and lists that TOML holds."""
    if isinstance(value, Model | Mapping):
        items = children(value)
        if isinstance(value, UserTorque):
            del items["law"]
        if isinstance(value, Spacecraft) and "nominal_axis" not in value.model_fields_set:
            del items["nominal_axis"]  # spelt out, it would choose the axis of a spin
        return {name: _plain(item, path_text) for name, item in items.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item, path_text) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return (value.astype(str) if value.dtype.kind == "M" else value).tolist()
    if isinstance(value, Instant):
        return str(value)
    value = path_text(value) if isinstance(value, Path) else value
    return legible(value) if isinstance(value, str) else value


def _fields(kinds: Iterable[Any]) -> str:
    """Which outputs are boolean, tables or optional, which the datasets do not show."""
    classes = filter(dataclasses.is_dataclass, kinds)
    outputs = [field for kind in classes for field in dataclasses.fields(kind) if field.metadata]
    names = {
        "boolean": [field.name for field in outputs if "bool" in str(field.type)],
        "table": [field.name for field in outputs if str(field.type).startswith("dict")],
        "optional": [field.name for field in outputs if field.default is None],
    }
    tables = tuple(f"{name}_" for name in names["table"])
    names["apart"] = [field.name for field in outputs if field.name.startswith(tables)]
    return json.dumps({trait: sorted(set(found)) for trait, found in names.items()})


def resolved(plan: Plan, path_text: Callable[[Path], str]) -> str:
    """The scenario as one TOML file, with everything inherited and every default spelt out."""
    own = {"sweep": plan.cases.sweep, "output": plan.output, "limits": plan.limits or None}
    return tomli_w.dumps(
        _plain({"analysis": plan.analysis, **children(plan.scenario), **own}, path_text)
    )


def _design(plan: Plan) -> Design:
    cases = plan.cases
    posterior = cases.posterior
    return Design(
        samples=cases.samples,
        replicates=cases.replicates,
        points=cases.count // cases.samples,
        drawn=cases.samples > 1,
        posterior=posterior is not None,
        distinct=posterior.distinct(cases.replicates) if posterior else None,
    )


def attributes(plan: Plan) -> dict[str, Any]:
    """What a result file records. Runs with equal `fingerprint`s give equal datasets."""
    hashes = {file.path: file.sha256 for file in plan.inputs}
    # By content, so that a campaign can move to another folder or machine and carry on.
    identity = [resolved(plan, hashes.__getitem__), plan.only_case, version("polhode")]
    packages = _PACKAGES + (_ENVIRONMENT_PACKAGES if hasattr(plan.scenario, "orbit") else ())
    files = {
        file.key: {"path": plan.file_names[file.path], "sha256": file.sha256}
        for file in plan.inputs
    }
    sources = [
        {"path": plan.file_names[path], "sha256": digest(path)}
        for path in plan.sources
        if path.is_file()  # a pipe cannot be read twice
    ]
    axis = plan.scenario.time_axis() if plan.limits else None
    returned = inspect.signature(plan.scenario.compute).return_annotation
    return {
        "format_version": FORMAT_VERSION,
        "name": legible(plan.name),
        "analysis": plan.analysis,
        "scenario": resolved(plan, plan.file_names.__getitem__),
        "seed": plan.cases.sweep.seed,
        "swept": json.dumps(list(map(stored_name, plan.cases.keys))),
        "sampling": json.dumps(_design(plan)._asdict()),
        **({"span_s": axis.times(range(axis.size - 1, axis.size))[0].item()} if axis else {}),
        "fields": _fields(typing.get_args(returned) or [returned]),
        "case_axis": int(plan.only_case is None and bool(plan.cases.keys or len(plan.span) > 1)),
        "input_files": json.dumps(files),
        "scenario_files": json.dumps(sources),
        "versions": json.dumps({package: version(package) for package in packages}),
        "conventions": CONVENTIONS,
        "fingerprint": hashlib.sha256(json.dumps(identity).encode()).hexdigest(),
    }


@functools.lru_cache(maxsize=256)  # each view of a result in memory asks again
def _digest_as_read(path: Path, earlier: Stamp) -> str:
    return digest(path) if earlier and stamp(path) == earlier else "unknown"


def attributes_of_call(result: Result, limits: Mapping[str, Limit]) -> dict[str, Any]:
    """What a file records of a result that no scenario made."""
    call, kind, swept = result.provenance, type(result).__name__, result.swept
    tables: dict[str, Any] = {"analysis": call.analysis} if call.analysis else {}
    names = {
        path: recorded_name(path, None if path.is_absolute() else Path.cwd())
        for _, path in paths_in(call.tables)
    }
    for key, table in _plain(call.selected_tables(0), names.__getitem__).items():
        outer, _, name = key.rpartition(".")
        (tables[outer] if outer else tables)[name] = table
    if limits:
        tables["limits"] = _plain(limits, str)
    files = {
        (key := join_key(steps)): {
            "path": names[path],
            "sha256": _digest_as_read(call.files[key], call.stamps[key]),
        }
        for steps, path in paths_in(call.tables)
    }
    headline = scenario_class(call.analysis).headline if call.analysis in ANALYSES else ()
    return {
        "format_version": FORMAT_VERSION,
        "name": kind,
        "fields": _fields([type(result)]),
        "analysis": call.analysis or "Python API",
        "scenario": (_FIRST_CASE if swept else "") + tomli_w.dumps(tables),
        "seed": tables.get("sweep", {}).get("seed", 0),
        "swept": json.dumps(list(map(stored_name, swept))),
        "case_axis": np.ndim(result.status),
        "input_files": json.dumps(files),
        "scenario_files": "[]",
        "versions": json.dumps({package: version(package) for package in _PACKAGES}),
        "conventions": CONVENTIONS,
        "headline": json.dumps(headline),
        "out_of_range": "{}",
        "warnings": json.dumps([without_folders(text, names) for text in result.warnings]),
    }
