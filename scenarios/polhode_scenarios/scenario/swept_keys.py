"""Putting columns of swept values into a scenario: numbers, names, blanks and a chosen boom."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError, require
from polhode.core.keys import children, split_key, with_values
from polhode.core.model import AnyModel, Model
from polhode.core.quantity import Floats, Names, floats, markers
from polhode.spacecraft.booms import design_length

Columns: TypeAlias = dict[str, NDArray[Any]]

CHOSEN_BOOM = "spacecraft.booms.*"
"""The key that names a boom in each case. The keys below it are that boom's."""
NO_BOOM = "none"

# In the order in which they are worked out: a break lies on the deployed length.
_BOOM_STATE = (
    "deployed_m",
    "deployed_fraction",
    "break_m",
    "break_fraction",
    "hinge_damping_n_m_s",
)
_OTHER_FORM = {"m": "fraction", "fraction": "m"}


def unquoted(key: str) -> str:
    """A dotted key without the quotation marks that TOML puts round a name with spaces."""
    return key.replace('"', "").replace("'", "")


def _node(scenario: Model, key: str) -> Any:
    node: Any = scenario
    for step in split_key(key):
        node = children(node).get(step)
    return node


def holds_name(scenario: Model, key: str) -> bool:
    """Whether a key takes a name for each case, not a number."""
    table, _, name = key.rpartition(".")
    if key == CHOSEN_BOOM:
        return bool(_node(scenario, table))
    parent = _node(scenario, table) if table else None
    return isinstance(parent, Model) and isinstance(markers(type(parent)).get(name), Names)


def own_name(scenario: Model, key: str) -> str | None:
    """The scenario's own value of a key that holds a name."""
    name = NO_BOOM if key == CHOSEN_BOOM else _node(scenario, key)
    return None if name is None else str(name)


def real_keys(scenario: Model, key: str) -> list[str]:
    """The keys that a swept key sets: one for each boom, if it is a chosen boom's."""
    if not key.startswith(CHOSEN_BOOM + "."):
        return [key]
    if not (booms := _node(scenario, "spacecraft.booms")):
        raise InputError("cannot be swept, since the spacecraft has no booms", key)
    if key.removeprefix(CHOSEN_BOOM + ".") not in _BOOM_STATE:
        raise InputError(f"must end in one of {', '.join(_BOOM_STATE)}", key)
    return [key.replace("*", name, 1) for name in booms]


def with_columns(scenario: AnyModel, columns: Mapping[str, NDArray[Any]]) -> AnyModel:
    """The scenario with a case for each row of the columns."""
    values = {key: column for key, column in columns.items() if not key.startswith(CHOSEN_BOOM)}
    if (chosen := columns.get(CHOSEN_BOOM)) is not None:
        names = [*_node(scenario, "spacecraft.booms"), NO_BOOM]
        require(np.isin(chosen, names), CHOSEN_BOOM, chosen, f"must be one of {', '.join(names)}")
        for key in (key for key in columns if key.startswith(CHOSEN_BOOM + ".")):
            for name, real in zip(names, real_keys(scenario, key), strict=False):
                values[real] = np.where(chosen == name, columns[key], np.nan)
        values = without_blanks(scenario, values)
    return scenario.with_values(_with_other_forms_unset(values)) if values else scenario


def has_implied_value(key: str) -> bool:
    """Whether a number does what leaving this key unset does."""
    match split_key(key):
        case ("spacecraft", "booms", _, name):
            return name in _BOOM_STATE
        case ("spacecraft", "tanks", _, "fuel_fraction"):
            return True
    return False


def without_blanks(scenario: Model, columns: Columns) -> Columns:
    """The columns with that number in place of NaN. A whole boom breaks at its tip."""
    known = {
        key: column
        for key, column in columns.items()
        if key.startswith("spacecraft.") and not key.startswith(CHOSEN_BOOM)
    }
    blank = [key for key in known if has_implied_value(key) and np.isnan(known[key]).any()]
    filled = dict(columns)
    known = {key: column for key, column in known.items() if key not in blank}
    for key in sorted(blank, key=lambda key: ".deployed_" not in key):
        others = with_values(scenario, _with_other_forms_unset(known), validate=False)
        implied = _implied_value(others.spacecraft, key)
        known[key] = filled[key] = np.where(np.isnan(columns[key]), implied, columns[key])
    return filled


def _implied_value(spacecraft: Any, key: str) -> Floats:
    _, _, member, name = split_key(key)
    if name == "fuel_fraction":
        return floats(spacecraft.fuel_fraction)
    if name == "hinge_damping_n_m_s":
        return floats(spacecraft.hinge_damping(member))
    boom = spacecraft.booms[member]
    design = spacecraft.boom_designs[boom.design]
    whole, (stowed, left) = design_length(design), boom.extent(design)
    deployed = whole - stowed
    part, of = (deployed, whole) if str(name).startswith("deployed") else (left, deployed)
    if str(name).endswith("_m"):
        return floats(part)
    return floats(np.minimum(part / np.where(of > 0, of, 1.0), 1.0))


def _with_other_forms_unset(values: Mapping[str, Any]) -> dict[str, Any]:
    """A boom's swept length takes the place of its own fraction, and the other way round."""
    unset: dict[str, Any] = {}
    for key in filter(has_implied_value, values):
        stem, _, form = key.rpartition("_")
        if stem.endswith((".break", ".deployed")):
            unset[f"{stem}_{_OTHER_FORM[form]}"] = None
    return unset | dict(values)
