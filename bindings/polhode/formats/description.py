"""What a file holds, in the same terms for every format."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from polhode.time.dated import Dated
from polhode.time.instants import Instant, format_time
from polhode.time.scales import clock_of

_LISTED_OBJECTS = 12


def distinct(names: Iterable[str]) -> list[str]:
    """Each name once, in the order of first appearance."""
    return list(dict.fromkeys(names))


def listed(names: Iterable[str]) -> str:
    """The distinct names, parted by commas."""
    return ", ".join(distinct(names))


@dataclass(frozen=True, kw_only=True)
class Description(Dated):
    """A file's format, objects, span, frame and time system. Printing it gives a short table."""

    format: str
    objects: Sequence[str]
    start: Instant | None
    """The first instant with data."""
    stop: Instant | None
    frame: str
    time_system: str
    """As the file names it; several are parted by commas."""
    details: Mapping[str, object] = field(default_factory=dict)
    """Whatever else is worth a line, such as the number of records."""
    advice: Sequence[str] = ()
    """Lines to print below the table."""

    def _span(self) -> str:
        if self.start is None or self.stop is None:
            return "no dated records"
        scale = self.time_system.split(",")[0]
        clock = clock_of(scale)
        return f"{format_time(self.start, clock)} to {format_time(self.stop, clock)} {scale}"

    def __str__(self) -> str:
        objects = ", ".join(self.objects[:_LISTED_OBJECTS]) or "none"
        if len(self.objects) > _LISTED_OBJECTS:
            objects += f", ... ({len(self.objects)} in all)"
        rows = {
            "format": self.format,
            "objects": objects,
            "span": self._span(),
            "frame": self.frame,
            "time system": self.time_system,
            **self.details,
        }
        width = max(map(len, rows))
        lines = [f"{name:<{width}}  {value}" for name, value in rows.items()]
        lines += ["", *self.advice] if self.advice else []
        # A file's own text must not steer the terminal.
        return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)
