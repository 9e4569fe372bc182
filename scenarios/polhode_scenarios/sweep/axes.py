"""What one key of a sweep takes: its values on the grid, or its distribution."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError, require
from polhode.core.keys import swept_shape
from polhode.core.model import Model
from polhode.core.quantity import Floats, Quantity, floats
from polhode.estimation.uncertain import Distribution, Marginal, Prior, listed_values, value_at
from polhode_scenarios.scenario.swept_keys import holds_name, real_keys
from polhode_scenarios.sweep.settings import GridAxis

_OWN_BOOMS = "cannot be relative, since the boom differs from case to case; give absolute values"


class _NameChoice(Marginal):
    def quantile(self, probability: Floats) -> NDArray[Any]:
        names = np.array(self.distribution.choice, str)
        return names[(probability * len(names)).astype(np.intp)]


def grid_values(key: str, given: list[object] | GridAxis, scenario: Model) -> NDArray[Any]:
    """The values that a key takes on the grid."""
    label = f'sweep.grid."{key}"'
    if holds_name(scenario, key):
        return _names(given, label)
    real = real_keys(scenario, key)[0]
    shape = swept_shape(scenario, real)
    if isinstance(given, list):
        return listed_values(given, shape, label)
    if not given.factor:
        if shape and not given.values:
            raise InputError("is not one number; sweep its elements, or set factor = true", label)
        return listed_values(given.listed(), shape, label)
    if real != key:
        raise InputError(_OWN_BOOMS, label)
    own = value_at(scenario, key)[0]
    if own is None or isinstance(own, str) or not np.any(own):
        raise InputError("needs a value other than 0 for the factor to multiply", label)
    return np.multiply.outer(listed_values(given.listed(), (), label), floats(own))


def marginals(random: Mapping[str, Distribution], scenario: Model) -> list[Marginal]:
    """One for each number or name that is drawn."""
    found: list[Marginal] = []
    for key, given in random.items():
        label = f'sweep.random."{key}"'
        if holds_name(scenario, key):
            if not given.choice or given.factor:
                raise InputError("is a name, so its distribution must be a choice", label)
            _names(given.choice, f"{label}.choice")
            found.append(_NameChoice(key, given, floats(np.nan), Quantity()))
        elif (real := real_keys(scenario, key)[0]) == key:
            found += Prior({key: given}, scenario, "sweep.random").marginals
        elif given.needs_value:
            raise InputError(_OWN_BOOMS, label)
        else:
            (one,) = Prior({real: given}, scenario, "sweep.random").marginals
            found.append(dataclasses.replace(one, key=key))
    return found


def _names(given: Any, label: str) -> NDArray[np.str_]:
    listed = isinstance(given, list) and all(type(name) in (str, int) for name in given)
    require(listed and len(given) > 0, label, given, "must be a list of names")
    return np.array(given, str)
