"""A result's inputs and outputs as one number for each case, and which of them a view shows."""

import functools
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from polhode.core.errors import Argument, InputError
from polhode.core.keys import join_key, short_names, unknown_key
from polhode.core.quantity import Floats
from polhode.statistics.directions import POINTING_KEYS, gathered
from polhode.statistics.spread import LEAST_ANGLE_DEG, varies
from polhode_scenarios.scenario.histories import goes_round
from polhode_scenarios.views.view import ROUNDING, View

_MOST_ELEMENTS = 9
_REDUCED = re.compile("_(first|last|min|max|mean|std)$")
_POINTING = ("ra_deg", "dec_deg")
_MANOEUVRES = ("fuel_used_kg", "slew_count")
_DECAY = "nutation_time_constant_s"


@dataclass(frozen=True, eq=False)
class Series:
    """One element of a dataset, in each case of a view; of a history, at its end."""

    dataset: str
    index: tuple[int, ...]
    units: str
    values: Floats
    rounding: float = 0.0
    """Differences below this are rounding error."""
    at_end: bool = False
    swept: bool = False
    title: str = ""
    """What a table calls it, if not by its key."""

    @property
    def key(self) -> str:
        return self.dataset + join_key(self.index)

    @property
    def label(self) -> str:
        return self.title or (f"{self.key} at the end" if self.at_end else self.key)

    @property
    def cleaned(self) -> Floats:
        """The values, with 0 for those that are only rounding error."""
        return np.where(np.abs(self.values) < self.rounding, 0.0, self.values)

    @functools.cached_property
    def varies(self) -> bool:
        if self.swept:  # an input is exact, so any difference is meant
            return bool(np.fmax.reduce(self.values) > np.fmin.reduce(self.values))
        return varies(self.values, self.rounding)


def _elements(view: View, name: str, only: tuple[int, ...] = ()) -> Iterator[Series]:
    """Each element of a small numeric dataset, or those whose index begins with `only`."""
    stored, at_end = view.datasets[name].values, view.is_history(name)
    shape = stored.shape[2:] if at_end else stored.shape[1:]
    small = math.prod(shape[len(only) :]) <= _MOST_ELEMENTS
    if not (stored.dtype.kind in "iuf" and stored.size and len(view) and small):
        return
    whole = view[name][:, -1] if at_end else view[name]
    units, swept = view.units(name), name in view.swept
    sizes = np.abs(whole[:1000], dtype=float)
    rounding = ROUNDING * sizes[np.isfinite(sizes)].max(initial=1e-3) if shape else 0.0
    if units == "deg" and not swept:
        rounding = LEAST_ANGLE_DEG
    for index in np.ndindex(shape):
        if index[: len(only)] == only:
            values = np.ascontiguousarray(whole[:, *index], np.float64)
            values = gathered(values) if goes_round(name) else values
            yield Series(name, index, units, values, rounding, at_end, swept)


def series_of(view: View, names: Iterable[str]) -> list[Series]:
    return [item for name in names for item in _elements(view, name)]


def is_pointing_dispersion(view: View) -> bool:
    return any(key.startswith(POINTING_KEYS) for key in view.swept)


def _with_reductions(view: View, mains: Iterable[str]) -> list[str]:
    names = view.outputs
    return [name for main in mains for name in names if _REDUCED.sub("", name) == main]


def main_names(view: View) -> list[str]:
    """The analysis's main outputs, whole or reduced. A dispersed pointing comes first."""
    names = _with_reductions(view, [*_MANOEUVRES, *view.headline])
    if is_pointing_dispersion(view):
        return _with_reductions(view, _POINTING) + names
    if "propagate.ra_deg" in view.settings:
        return names + _with_reductions(view, _POINTING)
    return names


def ranked_names(view: View) -> list[str]:
    """The names of all the outputs, with the main ones first."""
    return list(dict.fromkeys([*main_names(view), *view.outputs]))


def _nutation_decay(view: View) -> list[Series]:
    """From the table of modes, in a result that did not keep the nutation's own dataset."""
    if _DECAY in view or "decay_time_s" not in view or "mode_name" not in view or not len(view):
        return []
    named = view["mode_name"] == "nutation"
    times = np.fmax.reduce(np.where(named, view["decay_time_s"], np.nan), axis=1)
    return [Series(_DECAY, (), "s", times)]


def chosen_outputs(view: View) -> list[Series]:
    """The outputs that the user named, each as a dataset or as an element such as `cm_m[2]`."""
    found, known = [], [*view.outputs, *view.swept]
    for text in view.chosen_datasets:
        name = text if text in known else re.sub(r"(\[\d+])+$", "", text)
        brackets = text.removeprefix(name)
        if name not in known:
            problem = unknown_key(name, known, "dataset")
            raise InputError(f"= {text!r}: {problem}", Argument("datasets"))
        elements = list(_elements(view, name, tuple(map(int, re.findall(r"\d+", brackets)))))
        if len(view) and not elements:
            problem = f"must name up to {_MOST_ELEMENTS} numbers of each case, as cm_m[2] does"
            shape = view.datasets[name].shape
            raise InputError(f"= {text!r}: {problem}; its shape is {shape}", Argument("datasets"))
        found += elements
    return found


def main_outputs(view: View) -> list[Series]:
    """The chosen outputs, or the main ones; and if none of those varies, some that do."""
    if view.chosen_datasets:
        return chosen_outputs(view)
    names = dict.fromkeys([*main_names(view), *view.reductions])
    found = series_of(view, names) + _nutation_decay(view)
    if not any(item.varies for item in found):
        measured = (name for name in view.outputs if view.datasets[name].values.dtype.kind == "f")
        found += [item for item in series_of(view, measured) if item.varies][:6]
    return found


def chosen_inputs(view: View) -> list[str]:
    """The swept keys that the user named, whole or by a unique ending; or else all of them."""
    keys = [key for key in view.swept if key in view]
    found = []
    for text in view.chosen_inputs:
        matches = [key for key in keys if key == text or key.endswith(f".{text}")]
        if len(matches) != 1:
            swept = f"one of {', '.join(short_names(keys))}" if keys else "but nothing was swept"
            raise InputError(f"= {text!r}: must name a swept key, {swept}", Argument("inputs"))
        found += matches
    return list(dict.fromkeys(found)) or keys
