"""A result's inputs and outputs as single numbers for each case."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from polhode.core.quantity import Floats
from polhode.core.units import units_of
from polhode_scenarios.store.sample import is_text
from polhode_scenarios.views.plots.style import pretty_units, with_units, words
from polhode_scenarios.views.sensitivity import Grouping
from polhode_scenarios.views.view import ROUNDING, View


@dataclass(frozen=True, eq=False)
class Scalar:
    dataset: str
    name: str
    units: str
    values: Floats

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


def scalars(view: View, names: Iterable[str]) -> Iterator[Scalar]:
    """Each element of these datasets that differs between cases; of a history, at its end."""
    for name in names:
        in_time, elements = view.is_history(name), dict(view.elements(name))
        axes = view.axes(name)[1:] if in_time else view.axes(name)
        sizes = np.abs(list(elements.values()))
        rounding = ROUNDING * sizes[np.isfinite(sizes)].max(initial=1e-3)
        for index, values in elements.items():
            text, units = words(name, view.units(name)), view.units(name)
            for axis, place in zip(axes, index, strict=True):
                member = _member(view, axis, place)
                if axis == "parameter":
                    units = units_of(member) if units == "as in the key" else units
                    member = words(member, units_of(member))
                text += f", {member}" if len(member) > 1 else f" {member}"
            found = Scalar(name, f"final {text}" if in_time else text, units, values)
            if len(found.finite) and np.ptp(found.finite) > rounding:
                yield found


def _member(view: View, axis: str, place: int) -> str:
    if axis in view and is_text(view.datasets[axis]):
        return str(view[axis][place])
    if axis == "bound":
        return ("lower", "upper")[place]
    return "xyzw"[place] if axis.startswith(("xyz", "row", "column", "element")) else str(place)


def inputs(view: View) -> list[Scalar]:
    return list(scalars(view, view.swept))


def ranked_outputs(view: View) -> list[str]:
    """The names of the outputs, with the analysis's main ones first."""
    return list(dict.fromkeys([*view.headline, *view.outputs]))


def main_outputs(view: View, most: int) -> list[Scalar]:
    """The analysis's main outputs, whole or reduced; if none of them varies, any that do."""
    found = list(scalars(view, view.headline)) or list(scalars(view, view.outputs))
    return found[:most]


def shares(drivers: list[Scalar], outputs: list[Scalar]) -> Floats:
    """[input, output]: the share of the output's variance that the input explains alone."""
    groupings = (Grouping(driver.values) for driver in drivers)
    found = [[grouping.share(output.values) for output in outputs] for grouping in groupings]
    return np.reshape(found, (len(drivers), len(outputs)))
