"""Where a chunk of cases stands: all that its checkpoint holds."""

import json
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from polhode.core.monitor import Snapshot
from polhode.core.windows import part_of, prefixed


@dataclass(frozen=True)
class ChunkState:
    numbers: NDArray[np.int64]
    """The cases that have not been found out of range."""
    rejected: dict[str, int] = field(default_factory=dict)
    """How many cases each key put out of range."""
    first_error: str = ""
    """The error of one of those cases."""
    outputs_done: int = 0
    """How many outputs of each history the finished windows hold."""
    checksums: NDArray[np.uint32] = field(default_factory=lambda: np.zeros((0, 0), np.uint32))
    """[history, case], of those outputs as they lie in the file."""
    reduced: Snapshot = field(default_factory=dict)
    """The running reductions of those outputs."""
    analysis: Snapshot = field(default_factory=dict)
    """The analysis's own snapshot."""

    @classmethod
    def of(cls, span: range, snapshot: Snapshot | None) -> "ChunkState":
        """The state in a snapshot, or else that at the start."""
        if not snapshot or "note" not in snapshot:
            return cls(np.arange(span.start, span.stop))
        return cls(
            numbers=snapshot["numbers"],
            checksums=snapshot["checksums"],
            reduced=part_of(snapshot, "reduced"),
            analysis=part_of(snapshot, "analysis"),
            **json.loads(str(snapshot["note"])),
        )

    def as_snapshot(self) -> Snapshot:
        note = {name: getattr(self, name) for name in ("rejected", "first_error", "outputs_done")}
        own: Snapshot = {"numbers": self.numbers, "checksums": self.checksums}
        own["note"] = np.array(json.dumps(note))
        return own | prefixed("reduced", self.reduced) | prefixed("analysis", self.analysis)
