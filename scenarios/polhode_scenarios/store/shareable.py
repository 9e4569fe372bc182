"""The attributes of a result of any format, fit to pass on to other people."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import tomli_w

from polhode.core.file_names import legible
from polhode_scenarios.scenario.inputs import with_file_names, without_folders
from polhode_scenarios.store.reading import stored_warnings


def shareable(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Formats 1 and 2 hold absolute paths, of which only the files' names are kept."""
    found = dict(attributes)
    if found["format_version"] >= 3:
        return found
    inputs, sources = (
        json.loads(found["input_files"]),
        json.loads(found.get("scenario_files", "[]")),
    )
    names = {}
    for record in [*inputs.values(), *sources]:
        name = PureWindowsPath(record["path"]).name  # which splits at either kind of slash
        names[Path(record["path"])] = name
        record["path"] = name
    by_key = {key: legible(record["path"]) for key, record in inputs.items()}
    if by_key:
        found["scenario"] = tomli_w.dumps(with_file_names(tomllib.loads(found["scenario"]), by_key))
    found["input_files"] = json.dumps(inputs)
    if sources:
        found["scenario_files"] = json.dumps(sources)
    found["warnings"] = json.dumps([without_folders(m, names) for m in stored_warnings(found)])
    for name in found.keys() & {"finding", "summary"}:
        found[name] = without_folders(found[name], names)
    return found
