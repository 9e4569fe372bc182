"""Warnings for the user, each given once however many cases meet it.

Every warning goes through `warn_once`, so that a run can store it whatever the caller's logging
hides. A message must not depend on which cases were computed together.
"""

import contextlib
import logging
import math
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TypeAlias

Listener: TypeAlias = Callable[[str], object]


class WarningLog:
    """A listener that keeps each distinct message, and passes it on the first time.

    Past `limit` messages it keeps the alphabetically first, so their order does not matter.
    """

    def __init__(self, listener: Listener, limit: float = math.inf) -> None:
        self.messages: set[str] = set()
        self._listener, self._limit = listener, limit
        self._lock = threading.RLock()

    def __call__(self, message: str) -> None:
        if self._keep(message):
            self._listener(message)

    def _keep(self, message: str) -> bool:
        """Whether the message was added."""
        with self._lock:
            if message in self.messages:
                return False
            self.messages.add(message)
            if len(self.messages) > self._limit:
                self.messages.remove(max(self.messages))
            return message in self.messages


process_log = WarningLog(logging.getLogger("polhode").warning)
listener: ContextVar[Listener] = ContextVar("listener", default=process_log)


def warn_once(message: str) -> None:
    """Tell this thread's listener, which by default logs each message once in a process."""
    listener.get()(message)


@contextlib.contextmanager
def warnings_to(target: Listener) -> Iterator[None]:
    """Within the block, this thread's warnings go to `target` alone, repeats included."""
    token = listener.set(target)
    try:
        yield
    finally:
        listener.reset(token)
