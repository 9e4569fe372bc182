"""The `[output]` table: which datasets are stored, whole or as summaries."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Literal

from pydantic import Field

from polhode.core.errors import InputError
from polhode.core.keys import unknown_key
from polhode.core.model import Model
from polhode.core.result import Dataset, Result
from polhode_scenarios.scenario.exceedance import LIMIT_DATASETS, Limit, require_datasets
from polhode_scenarios.scenario.histories import Histories
from polhode_scenarios.scenario.reductions import reduced

Reduction = Literal["first", "last", "min", "max", "mean", "std"]


class Output(Model):
    """What is stored, to keep a campaign small. The status, swept keys and limits always are."""

    keep: list[str] | None = None
    """The datasets to store whole. By default, all that are not reduced."""
    reduce: dict[str, list[Reduction]] = Field(default_factory=dict)
    """Summaries over time of a dataset, stored in its place as `NAME_last` and so on. `min` and
    `max` also cover the motion between the outputs."""

    @property
    def read(self) -> frozenset[str] | None:
        """The datasets that are kept or reduced, or None for all."""
        return (
            None if self.keep is None else frozenset([*self.keep, *self.reduce]) - {*LIMIT_DATASETS}
        )

    @property
    def labels(self) -> dict[str, tuple[str, Reduction]]:
        """The dataset and the reduction behind each name such as `nutation_deg_last`."""
        return {f"{name}_{how}": (name, how) for name in self.reduce for how in self.reduce[name]}

    def for_one_case(self, limits: Mapping[str, Limit]) -> "Output":
        """Every dataset, and the reductions that the limits are on."""
        needed = {self.labels[x.source][0] for x in limits.values() if x.source in self.labels}
        return Output(reduce={name: self.reduce[name] for name in self.reduce if name in needed})

    def check_declared(
        self, results: Collection[type[Result]], limits: Mapping[str, Limit], swept: list[str]
    ) -> None:
        """Catch a misspelt name before anything is computed. A field may hold `field_member`s."""
        fields = [f.name for kind in results for f in dataclasses.fields(kind) if f.metadata]
        names = [*(self.keep or ()), *self.reduce, *(each.source for each in limits.values())]
        members = [name for name in names if name.startswith(tuple(f"{f}_" for f in fields))]
        self._check_names(dict.fromkeys(fields + members))
        require_datasets(limits, dict.fromkeys([*fields, *members, *self.labels, *swept]))

    def _check_names(self, known: Collection[str]) -> None:
        for key, names in (("keep", self.keep or ()), ("reduce", self.reduce)):
            for name in names:
                if name not in known and not (key == "keep" and name in LIMIT_DATASETS):
                    problem = unknown_key(name, known, "dataset")
                    raise InputError(f"= {name!r}: {problem}", f"output.{key}")

    def reductions(self, histories: Histories) -> dict[str, Dataset]:
        """Each reduction by its name, up to the end of this window."""
        self._check_names(histories.datasets)
        return {label: reduced(name, how, histories) for label, (name, how) in self.labels.items()}

    def kept(
        self, datasets: dict[str, Dataset], derived: dict[str, Dataset], full: bool
    ) -> dict[str, Dataset]:
        """What is stored of an analysis's datasets, with those that were derived from them."""
        wanted = datasets.keys() - self.reduce.keys() if self.keep is None else set(self.keep)
        wanted = set(datasets) if full else wanted | {"status"}
        kept = {name: datasets[name] for name in datasets if name in wanted}
        kept |= derived
        axes = {dim for dataset in kept.values() for dim in dataset.dims}
        shared = {n: d for n, d in datasets.items() if not d.per_case and axes.issuperset(d.dims)}
        return kept | shared
