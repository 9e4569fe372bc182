"""Where the things that are made from a result may be written, and saving the result itself."""

import json
import os
import shutil
from pathlib import Path

from polhode.formats.output import Destination, require_free, writing
from polhode_scenarios.scenario.inputs import digest, find
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.store.writing import require_hdf5_name


def require_free_of(result: StoredResult, destination: Destination, overwrite: bool) -> None:
    """`require_free`, for the result itself and all that its run read, wherever that is now."""
    if not isinstance(destination, str | os.PathLike):
        return
    target = Path(os.path.realpath(destination))
    inputs = {result.path: "the result itself"} if result.on_disk else {}
    if target.is_file() and _was_read(result, target):
        inputs[target] = f"an input of {result.path.name}"
    require_free(destination, inputs, overwrite)


def _was_read(result: StoredResult, target: Path) -> bool:
    sources = json.loads(result.attrs.get("scenario_files", "[]"))
    if "scenario_files" not in result.attrs and target.suffix.lower() == ".toml":
        return True  # an older result does not say which scenario files it came from
    records = [*sources, *json.loads(result.attrs["input_files"]).values()]
    if records and digest(target) in {record["sha256"] for record in records}:
        return True
    # An input that has been edited since is known by its name and place.
    searches = (find(record, result.path) for record in records)
    return any(
        target.samefile(other) for found, others in searches if not found for other in others
    )


def save(result: StoredResult, path: str | os.PathLike[str], overwrite: bool) -> Path:
    """See `AnyResult.save`."""
    target = Path(path).expanduser()
    require_hdf5_name(target)
    require_free_of(result, target, overwrite)
    with writing(target, overwrite) as stream:
        shutil.copyfileobj(result.as_file(), stream.buffer, 2**20)
    return target
