"""The plug-in behind the methods of `AnyResult`."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from polhode.formats.output import writing
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.store.sample import GoodCases
from polhode_scenarios.store.writing import require_hdf5_name
from polhode_scenarios.views.destinations import require_free_of
from polhode_scenarios.views.export.table import data_frame
from polhode_scenarios.views.summary import summarise


def save(result: StoredResult, path: str | os.PathLike[str], overwrite: bool) -> Path:
    target = Path(path).expanduser()
    require_hdf5_name(target)
    require_free_of(result, target, overwrite)
    with writing(target, overwrite) as stream:
        shutil.copyfileobj(result.as_file(), stream.buffer, 2**20)
    return target


def summary(result: StoredResult, every_output: bool) -> str:
    if not every_output and "summary" in result.attrs:
        return str(result.attrs["summary"])
    with result.opened() as datasets:
        return "\n".join(summarise(datasets, result.attrs, GoodCases(datasets), every_output))


def to_dataframe(result: StoredResult, names: Sequence[str], along: str | None) -> Any:
    return data_frame(result, names, along)


def plot(result: StoredResult, *options: Any) -> Any:
    from polhode_scenarios.views.plots import drawing  # loads Matplotlib

    return drawing.plot(result, *options)
