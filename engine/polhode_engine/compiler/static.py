"""Arguments that exist only at compile time: a `specialised` kernel reads them from their type."""

import functools
import hashlib
from typing import Any

from numba.core import types
from numba.extending import NativeValue, models, register_model, unbox

_VALUES: dict[str, Any] = {}


class _StaticType(types.Dummy):
    """It holds only its name, so that a cached signature refers to no object."""


register_model(_StaticType)(models.OpaqueModel)
unbox(_StaticType)(lambda kind, value, unboxer: NativeValue(unboxer.context.get_dummy_value()))


@functools.cache
def _type(key: str) -> _StaticType:
    return _StaticType(f"Static{hashlib.sha256(key.encode()).hexdigest()[:32]}")


class Static:
    """`key` must tell `value` from every other, in any process: the cache knows nothing else."""

    def __init__(self, key: str, value: Any) -> None:
        self._numba_type_ = _type(key)
        _VALUES.setdefault(self._numba_type_.name, value)


def value_of(kind: Any) -> Any:
    """The value of the `Static` that has this Numba type."""
    return _VALUES[kind.name]
