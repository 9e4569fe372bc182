"""A result's series as a figure labels and scales them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from polhode.core.quantity import Floats
from polhode.core.units import units_of
from polhode_scenarios.store.sample import is_text
from polhode_scenarios.sweep.design import CASE_NAME
from polhode_scenarios.views import series
from polhode_scenarios.views.plots.style import pretty_units, with_units, words
from polhode_scenarios.views.view import View


@dataclass(frozen=True, eq=False)
class Scalar:
    dataset: str
    name: str
    units: str
    values: Floats
    levels: tuple[str, ...] = ()
    """For an input that is a name: the names, which the values number."""

    @property
    def label(self) -> str:
        return with_units(self.name, self.units)

    def at(self, value: float) -> str:
        """A value in words, for a legend."""
        return f"{self.name} {value:.4g} {pretty_units(self.units)}".strip()

    @property
    def finite(self) -> Floats:
        return self.values[np.isfinite(self.values)]

    @property
    def spans_decades(self) -> bool:
        """Whether the values, zeros aside, fill their decades more evenly than their range."""
        sizes = self.finite[self.finite != 0]
        if len(sizes) < 3 or not 0 < 100 * sizes.min() <= sizes.max() < 1e15 * sizes.min():
            return False
        return bool(np.median(sizes) < 0.15 * np.percentile(sizes, 95))

    @property
    def scale(self) -> str:
        return "log" if self.spans_decades and self.finite.all() else "linear"


def scalar(view: View, item: series.Series) -> Scalar:
    name, units = item.dataset, item.units
    text = words(name, units)
    axes = view.axes(name)[-len(item.index) :] if item.index else []
    for axis, place in zip(axes, item.index, strict=True):
        member = _member(view, axis, place)
        if axis == "parameter":
            units = units_of(member) if units == "as in the key" else units
            member = words(member, units_of(member))
        text += f", {member}" if len(member) > 1 else f" {member}"
    return Scalar(name, f"final {text}" if item.at_end else text, units, item.values)


def _varying(view: View, items: Iterable[series.Series]) -> list[Scalar]:
    return [scalar(view, item) for item in items if item.varies]


def named(view: View, dataset: str) -> Scalar:
    """A dataset of text, numbered: the names of cases in the file's order, and others sorted."""
    names, firsts, numbers = np.unique(view[dataset], return_index=True, return_inverse=True)
    order = np.argsort(firsts if dataset == CASE_NAME else names)
    values = np.argsort(order)[numbers].astype(float)
    return Scalar(dataset, words(dataset, "1"), "1", values, tuple(names[order].tolist()))


def _member(view: View, axis: str, place: int) -> str:
    if axis in view and is_text(view.datasets[axis]):
        return str(view[axis][place])
    if axis == "bound":
        return ("lower", "upper")[place]
    return "xyzw"[place] if axis.startswith(("xyz", "row", "column", "element")) else str(place)


def inputs(view: View) -> list[Scalar]:
    """The swept inputs that vary, or those of them that the user chose."""
    found = []
    for key in series.chosen_inputs(view):
        if not is_text(view.datasets[key]):
            found += _varying(view, series.series_of(view, [key]))
        elif not view.axes(key) and len((names := named(view, key)).levels) > 1:
            found.append(names)
    return found


def main_outputs(view: View, most: int) -> list[Scalar]:
    """The main outputs that vary, or all that the user chose."""
    if view.chosen_datasets:
        return [
            scalar(view, item)
            for item in series.chosen_outputs(view)
            if np.isfinite(item.values).any()
        ]
    return _varying(view, series.main_outputs(view))[:most]
