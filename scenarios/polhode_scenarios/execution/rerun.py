"""A result as the scenario of a new run, wherever it and its input files have been moved."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from polhode.core.errors import InputError
from polhode.core.keys import split_key, within
from polhode_scenarios.execution.plan import Plan, load
from polhode_scenarios.scenario.inputs import find, with_file_names
from polhode_scenarios.store.result import open_result


def _unchanged(key: str, record: Mapping[str, str], result: Path) -> Path:
    found, others = find(record, result)
    if found:
        return found
    if record["sha256"] == "unknown":
        cause = f"cannot be checked, since {result.name} does not record its SHA-256"
    elif others:
        cause = f"{others[0]} has changed since {result.name} was computed"
    else:
        cause = f"is neither near {result.name} nor in the current folder"
    remedy = f"name the file to use with --set {key}=PATH"
    raise InputError(f"= {record['path']!r}: {cause}; {remedy}", key)


def load_result(path: Path, overrides: Mapping[str, Any], case: int | str | None) -> Plan:
    """The plan that gave a result. Each input file must be as it was, unless it is overridden."""
    result = open_result(path)
    tables = result.scenario
    if "analysis" not in tables or (result.swept and "sweep" not in tables):
        raise InputError(
            f"{path}: was saved from Python, without a whole scenario; repeat that call"
        )
    records = {
        key: record
        for key, record in json.loads(result.attrs["input_files"]).items()
        if not any(within(split_key(key), split_key(given)) for given in overrides)
    }
    files = {key: _unchanged(key, record, result.path) for key, record in records.items()}
    tables = with_file_names(tables, {key: str(file) for key, file in files.items()})
    plan = load(tables, overrides, case)
    if case is None and not overrides and len(result["case"]) == 1 < plan.cases.count:
        plan = load(tables, overrides, int(result["case"][0]))
    names = dict(plan.file_names)
    if result.attrs["format_version"] >= 3:  # earlier formats hold absolute paths
        names |= {files[key]: record["path"] for key, record in records.items()}
    return dataclasses.replace(
        plan, name=f"{path.stem}-again", sources=[path], file_names=names | {path: path.name}
    )
