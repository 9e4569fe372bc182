"""What the commands write: results to standard output, all else to standard error."""

import contextlib
import io
import logging
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from polhode.core.errors import Argument, InputError
from polhode.core.file_names import legible
from polhode.core.warn import WarningLog, warn_once

_BAR_AFTER_S = 0.5
_LINE_EVERY_S = 10.0
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_FLAGS = {"client": "--scheduler", "datasets": "--dataset", "figures": "--figure"}
_MENTION = re.compile(r"`(overwrite|output|case|along)(?:=True)?`")


def _printable(text: str, stream: Any) -> str:
    """Names from a file must neither steer the terminal nor fail to encode."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = _CONTROL_CHARACTERS.sub("?", legible(text))
    return text.encode(encoding, "backslashreplace").decode(encoding)


def print_output(text: str) -> None:
    print(_printable(text, sys.stdout))


def print_as_file() -> None:
    """From here on, standard output holds a file, which is UTF-8 whatever the terminal is."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")


def print_message(*lines: str) -> None:
    print(_printable("polhode: " + "\n".join(lines), sys.stderr), file=sys.stderr)


class _Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._print_once = WarningLog(print_message)  # every chunk may log the same note

    def emit(self, record: logging.LogRecord) -> None:
        text = with_flags(record.getMessage())
        self._print_once(f"warning: {text}" if record.levelno >= logging.WARNING else text)


@contextlib.contextmanager
def messages_shown() -> Iterator[None]:
    """Print the package's log, and warnings without their source lines."""
    log, handler = logging.getLogger("polhode"), _Messages()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextlib.contextmanager
def progress_shown() -> Iterator[Callable[[float, int], None]]:
    """A bar on a terminal and an occasional line in a log, but nothing for a short run."""
    start = time.monotonic()
    due = start + (_BAR_AFTER_S if sys.stderr.isatty() else _LINE_EVERY_S)
    bar: Any = None

    def report(done: float, total: int) -> None:
        nonlocal bar, due
        if (now := time.monotonic()) < due:
            return
        text = f"{int(done):,} of {total:,} cases"
        if not sys.stderr.isatty() and bar is None:
            print_message(f"{100 * done / total:.0f} %, {text}, after {now - start:.0f} s")
            due = now + max(_LINE_EVERY_S, (now - start) / 10)
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import Progress

            bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
            bar.add_task(text, total=total, completed=done)
        bar.update(bar.task_ids[0], description=text, completed=done)

    with contextlib.ExitStack() as stack:
        yield report


def _flag(argument: str) -> str:
    return _FLAGS.get(argument, "--" + argument.replace("_", "-"))


def with_flags(message: str | Exception) -> str:
    """The message with command-line flags in place of the Python arguments that it names."""
    if isinstance(message, InputError) and isinstance(message.key, Argument):
        message = InputError(message.problem, _flag(message.key))
    return _MENTION.sub(lambda found: _flag(found[1]), str(message))
