"""How a long computation reports to its caller, and is stopped and resumed."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Snapshot: TypeAlias = dict[str, NDArray[Any]]


class Monitor:
    """Hears from a computation about once a second. This one does nothing; subclass it."""

    output_window: range | None = None
    """The outputs to compute, if only a window of a history is wanted."""

    def resume(self) -> Snapshot | None:
        """A snapshot of this same computation to carry on from, if one was kept."""
        return None

    def report(self, fraction_done: float, snapshot: Callable[[], Snapshot] | None = None) -> None:
        """Take note of progress, keep `snapshot()` if it is time to, or raise to stop the work."""

    def pass_on(self, snapshot: Snapshot) -> None:
        """At the end of a window, take the snapshot that `resume` is to give the next one."""
