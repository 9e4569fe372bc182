"""Copying results from the rows of a block to arrays that keep each case's values together."""

from typing import Any

from polhode_engine.algebra.block import get
from polhode_engine.algebra.lanes import Real, store, store_by_case
from polhode_engine.algebra.vectors import vector
from polhode_engine.compiler.jit import kernel

# A copy is (offset, stride, four rows). It writes the rows to `found[offset + stride case]` and on;
# with a stride of 1, only the first row. Copies run in order: one may overwrite another's excess.
COPY_ROWS = 4


@kernel
def copy_out(like: Real, block: Any, copies: Any, found: Any, first: int) -> None:
    """Make every copy for the block's cases, whose numbers start at `first`."""
    for copy in range(len(copies)):
        stride = copies[copy, 1]
        place, head = copies[copy, 0] + first * stride, get(like, block, copies[copy, 2])
        if stride == 1:
            store(found, place, head)
        else:
            second, third = get(like, block, copies[copy, 3]), get(like, block, copies[copy, 4])
            values = vector(head, second, third, get(like, block, copies[copy, 5]))
            store_by_case(found, place, stride, values)
