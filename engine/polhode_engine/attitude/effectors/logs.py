"""Logged values that effectors follow, linear between their samples and shared by all cases."""

from typing import Any, NamedTuple

from polhode_engine.algebra.block import Floats
from polhode_engine.algebra.lanes import row_at, where
from polhode_engine.attitude.parameters import Parameters
from polhode_engine.compiler.jit import specialised


class Logs(NamedTuple):
    """A row for each interval of each log: the change since time zero, the slope, and its end."""

    rows: Floats


@specialised
def log_row(params: Any, index: Any) -> Any:
    """Each lane's own row. A lane that is idle, or past its last row, gets one that it ignores."""
    kinds = params[Parameters._fields.index("effectors")]
    place = [getattr(kind, "instance_class", None) for kind in kinds].index(Logs)

    def row(params: Any, index: Any) -> Any:
        rows = params.effectors[place].rows
        return row_at(rows, where((index >= 0.0) & (index < float(len(rows))), index, 0.0))

    return row
