"""Readers and writers of the files that analysts bring, each imported on first use."""

import importlib
from typing import Any

import lazy_loader

# These two need the sensors' column names, so they live above this package, which only offers them.
_IN_ESTIMATION = {"inspect": "inspection", "read_gyro": "telemetry"}
_own, _, _own_names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [*_own_names, *_IN_ESTIMATION]


def __getattr__(name: str) -> Any:
    if name in _IN_ESTIMATION:
        return getattr(importlib.import_module(f"polhode.estimation.{_IN_ESTIMATION[name]}"), name)
    return _own(name)


def __dir__() -> list[str]:
    return __all__
