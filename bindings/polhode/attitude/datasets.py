"""The datasets of a `SpinHistory` that are asked for, each made when it is first needed."""

import dataclasses
import sys
from collections.abc import Callable, Collection
from typing import Any

from polhode.attitude.history import SpinHistory
from polhode.attitude.settings import Propagation
from polhode.core.errors import Argument, InputError
from polhode.core.keys import unknown_key

FIELDS = {field.name: field.metadata for field in dataclasses.fields(SpinHistory)}
_LABELS = {name for name in FIELDS if FIELDS[name]["shared"]} - {"check_time_s"}
_ALWAYS = {"status", "end_time_s", *_LABELS}
_OF_THE_HUB = {"rate_deg_s", "spin_rate_deg_s", "spin_period_s", "quaternion", "magnetometer_nt"}


class Datasets(dict[str, Any]):
    """Arrays by name, each made when it is first asked for. A maker is given all the others."""

    def __init__(self, **makers: "Callable[[Datasets], Any]") -> None:
        self.makers = makers

    def __missing__(self, name: str) -> Any:
        self[name] = self.makers[name](self)
        return self[name]


def chosen(datasets: Collection[str] | None) -> set[str]:
    """The names to compute: these, with the status and the labels, or else all."""
    names = [datasets] if isinstance(datasets, str) else FIELDS if datasets is None else datasets
    for name in names:
        if name not in FIELDS:
            problem = unknown_key(name, FIELDS, "dataset")
            raise InputError(f"= {name!r}: {problem}", Argument("datasets"))
    return {*names, *_ALWAYS}


def own_columns(wanted: set[str], settings: Propagation) -> int:
    """How much more than the hub's state must be recorded of a body with booms, at most."""
    others = wanted - _ALWAYS - _OF_THE_HUB
    if others - {"momentum_n_m_s"} or settings.check_windows:
        return sys.maxsize
    return 3 if others else 0  # the momentum comes first


def as_history(found: Datasets, wanted: set[str]) -> SpinHistory:
    """The result, in which all that is not wanted is None."""
    present = wanted & (found.keys() | found.makers.keys()) | found.keys() & {"check_time_s"}
    return SpinHistory(**{name: found[name] if name in present else None for name in FIELDS})  # type: ignore[arg-type]
