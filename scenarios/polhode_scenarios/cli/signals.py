"""Ctrl-C and SIGTERM: an orderly stop if one can be had in time, and otherwise an abrupt one.

A run's files survive the end of its process at any moment, so the abrupt stop is always safe.
"""

import _thread
import os
import signal
import sys
import time
from typing import NoReturn

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_DEADLINE_S = 1.6


class StopRequested(BaseException):
    """Not a KeyboardInterrupt, which Typer would turn into a silent exit."""


def _end_abruptly(after_s: float = 0.0) -> NoReturn:
    time.sleep(after_s)
    try:
        os.write(2, b"polhode: stopped\n")
    finally:
        os._exit(1)


def stop_on_signals() -> None:
    """From now on, a signal raises `StopRequested` in the main thread."""

    def stop(*_: object) -> NoReturn:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_DFL)  # a second request ends the process at once
        # Finalisers and compiled libraries print an exception and go on with their work half done.
        sys.unraisablehook = lambda _: _end_abruptly()
        sys.excepthook = lambda *_: _end_abruptly()
        _thread.start_new_thread(_end_abruptly, (_DEADLINE_S,))  # takes no lock, unlike a Thread
        raise StopRequested

    for number in _SIGNALS:
        signal.signal(number, stop)
