"""The `[output]` table: which datasets are stored, whole or as summaries."""

import dataclasses
from collections.abc import Collection
from typing import Literal

from pydantic import Field

from polhode.core.errors import InputError
from polhode.core.keys import unknown_key
from polhode.core.model import Model
from polhode.core.monitor import Snapshot
from polhode.core.result import Dataset, Result
from polhode.core.windows import TIME
from polhode_scenarios.scenario.reductions import reduced

Reduction = Literal["first", "last", "min", "max", "mean", "std"]


class Output(Model):
    """What is stored, to keep a large campaign small. The status and swept keys always are."""

    keep: list[str] | None = None
    """The datasets to store whole. By default, all that are not reduced."""
    reduce: dict[str, list[Reduction]] = Field(default_factory=dict)
    """Summaries over time of a dataset, stored in its place as `NAME_last` and so on."""

    @property
    def read(self) -> frozenset[str] | None:
        """The datasets that are kept or reduced, or None for all."""
        return None if self.keep is None else frozenset([*self.keep, *self.reduce])

    def check_declared(self, result: type[Result], *others: type[Result]) -> None:
        """Catch a misspelt name before anything is computed. A field may hold `field_member`s."""
        fields = [
            f.name for kind in (result, *others) for f in dataclasses.fields(kind) if f.metadata
        ]
        names = [*(self.keep or ()), *self.reduce]
        members = [name for name in names if name.startswith(tuple(f"{f}_" for f in fields))]
        self._check_names(dict.fromkeys(fields + members))

    def _check_names(self, known: Collection[str]) -> None:
        for key, names in (("keep", self.keep or ()), ("reduce", self.reduce)):
            for name in names:
                if name not in known:
                    problem = unknown_key(name, known).replace("key", "dataset", 1)
                    raise InputError(f"= {name!r}: {problem}", f"output.{key}")

    def apply(self, datasets: dict[str, Dataset], running: Snapshot) -> dict[str, Dataset]:
        """What is stored. `running` holds the reductions of earlier windows, and is updated."""
        self._check_names(datasets)
        wanted = datasets.keys() - self.reduce.keys() if self.keep is None else set(self.keep)
        kept = {name: datasets[name] for name in datasets if name in wanted or name == "status"}
        for name, reductions in self.reduce.items():
            in_time = TIME in datasets and datasets[name].dims[1:2] == datasets[TIME].dims
            for how in dict.fromkeys(reductions):
                label = f"{name}_{how}"
                kept[label], so_far = reduced(name, datasets[name], how, running.get(label))
                if in_time:
                    running[label] = so_far
        axes = {dim for dataset in kept.values() for dim in dataset.dims}
        shared = {n: d for n, d in datasets.items() if not d.per_case and axes.issuperset(d.dims)}
        return kept | shared
