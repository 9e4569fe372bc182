"""What a file holds, in the same terms for every format."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from polhode.time.instants import Dated, Instant, format_time
from polhode.time.scales import scale_or_tai

_LISTED_OBJECTS = 12


def distinct(names: Iterable[str]) -> list[str]:
    """Each name once, in the order of first appearance."""
    return list(dict.fromkeys(names))


def listed(names: Iterable[str]) -> str:
    """The distinct names, separated by commas."""
    return ", ".join(distinct(names))


def object_label(name: str, identifier: str) -> str:
    """An object's name and its identifier, as far as they are known."""
    return f"{name} ({identifier})" if name and identifier else name or identifier or "unnamed"


@dataclass(frozen=True, kw_only=True)
class Description(Dated):
    """A file's format, objects, span, frame and time system. Printing it gives a short table."""

    format: str
    objects: Sequence[str]
    start: Instant | None = None
    """The first instant with data."""
    stop: Instant | None = None
    frame: str = "none"
    time_system: str = "none"
    """As the file names it; several are separated by commas."""
    details: Mapping[str, object] = field(default_factory=dict)
    """Whatever else is worth a line, such as the number of records."""
    advice: Sequence[str] = ()
    """Lines to print below the table."""

    def _span(self) -> str:
        if self.start is None or self.stop is None:
            return "no dated records"
        scale = self.time_system.split(",")[0]
        start, stop = (format_time(end, scale_or_tai(scale)) for end in (self.start, self.stop))
        return f"{start} to {stop} {scale}"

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
        if self.advice:
            lines += ["", *self.advice]
        # Control characters from the file must not reach the terminal.
        return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)
