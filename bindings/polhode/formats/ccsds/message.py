"""What the CCSDS messages share: keywords, and segments of dated rows, in KVN or XML."""

import difflib
import itertools
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.warn import warn_once
from polhode.formats.numbers import parse_number, parse_numbers
from polhode.formats.text import (
    MAX_BYTES,
    FilePath,
    file_error,
    iter_lines,
    located,
    read_head,
    read_text,
    shown,
)
from polhode.time.instants import Instant, Instants, parse_time, parse_times
from polhode.time.scales import scale_or_tai

XmlElement: TypeAlias = Any  # of lxml, which is imported only to read XML

_MISSPELT = 0.8  # how alike two keywords are, as difflib measures it
_ADVISORY = ("OBJECT_", "INTERPOLATION")

_WITH_UNITS = re.compile(r"([^[]*)\[([^\]]*)\]")
COMMON_KEYWORDS = (
    *("OBJECT_NAME", "OBJECT_ID", "CENTER_NAME", "TIME_SYSTEM", "INTERPOLATION_DEGREE"),
    *("START_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME"),
)
_ROWS_AT_ONCE = 8192
# What may follow each part of a KVN message. An OEM's rows follow META_STOP with no marker.
_NEXT = {
    "header": ("META_START",),
    "META_START": ("META_STOP",),
    "META_STOP": ("DATA_START", "COVARIANCE_START", "META_START", "header"),
    "DATA_START": ("DATA_STOP",),
    "DATA_STOP": ("META_START", "header"),
    "COVARIANCE_START": ("COVARIANCE_STOP",),
    "COVARIANCE_STOP": ("META_START", "header"),
}


def is_comment(line: str) -> bool:
    """Whether a stripped line is blank or a comment."""
    return not line or line[:7].upper() == "COMMENT"


class Keywords:
    """Keys are in upper case, and an empty value counts as absent."""

    def __init__(self, path: FilePath, line: int | None) -> None:
        self.path, self.line = path, line
        self._entries: dict[str, tuple[str, int | None]] = {}

    @classmethod
    def from_xml(cls, path: FilePath, parent: XmlElement) -> Self:
        """All the values within an element, with their units in brackets as in KVN."""
        keywords = cls(path, parent.sourceline)
        for element in parent.iter("*"):
            value, units = (element.text or "").strip(), element.get("UNITS")
            if value and element.tag not in ("COMMENT", "USER_DEFINED"):
                value = f"{value} [{units}]" if units else value
                keywords.add(element.tag, value, element.sourceline)
        return keywords

    def add(self, key: str, value: str, line: int | None) -> None:
        key, value = key.strip().upper(), value.strip()
        if value and self._entries.setdefault(key, (value, line))[0] != value:
            raise file_error(self.path, line, f"{key} is given twice, with different values")

    def add_line(self, text: str, line: int) -> None:
        """Add a line of the form KEY = value."""
        key, equals, value = text.partition("=")
        if not equals:
            raise file_error(self.path, line, f"expected KEY = value, but found {shown(text)}")
        self.add(key, value, line)

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def error(self, key: str, cause: str) -> InputError:
        """An error about the value of `key`."""
        value, line = self._entries[key]
        return file_error(self.path, line, f"{key} = {shown(value)}: {cause}")

    def text(self, key: str, default: str | None = None) -> str:
        """The value as written. Without a default it is required, here and below."""
        if key in self:
            return self._entries[key][0]
        if default is None:
            raise file_error(self.path, self.line, f"{key} is missing or empty")
        return default

    def name(self, key: str, default: str | None = None) -> str:
        """The value in upper case with single spaces, for frames, centres and the like."""
        return " ".join(self.text(key, default).upper().split())

    def choice(self, key: str, allowed: Collection[str], default: str | None = None) -> str:
        value = self.name(key, default)
        if value not in allowed:
            raise self.error(key, f"allowed: {', '.join(allowed)}")
        return value

    def number(self, key: str, units: str = "", default: float | None = None) -> float:
        """A finite number, whose stated units must be `units` if those are given."""
        if key not in self and default is not None:
            return default
        text = self.text(key)
        if stated := _WITH_UNITS.fullmatch(text):
            text = stated[1]
            if units and stated[2].strip().lower() != units:
                raise self.error(key, f"the standard's units are {units}")
        try:
            return parse_number(text)
        except ValueError as failure:
            raise self.error(key, str(failure)) from None

    def count(self, key: str) -> int | None:
        """An optional whole number."""
        if key not in self:
            return None
        value = self.number(key)
        if value < 0 or not value.is_integer():
            raise self.error(key, "must be a whole number")
        return int(value)

    def time(self, key: str, scale: str) -> Instant:
        text = self.text(key)
        with located(self.path, self.line_of(key), key):
            return parse_time(text, scale)

    def line_of(self, key: str) -> int:
        return self._entries[key][1] or 0

    @property
    def scale(self) -> str:
        """The scale in which to read the times."""
        return scale_or_tai(self.name("TIME_SYSTEM", "UTC"))

    def check_unknown(self, known: Collection[str]) -> None:
        """Refuse a misspelt key that may change the numbers, and warn of any other."""
        absent = [key for key in known if key not in self]
        for key in (key for key in self._entries if key not in known):
            meant = difflib.get_close_matches(key, absent, 1, _MISSPELT)
            if meant and not meant[0].startswith(_ADVISORY):
                raise self.error(key, f"unknown keyword; did you mean {meant[0]}?")
            warn_once(str(self.error(key, "unknown keyword, ignored")))


@dataclass
class RawSegment:
    """One segment as text. Each row is a time and some numbers, separated by spaces."""

    metadata: Keywords
    version: str
    syntax: str
    rows: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def parse(self, widths: Sequence[int], kept: slice) -> tuple[Instants, NDArray[np.float64]]:
        """The times, and the `kept` values of rows that have one of the `widths` after the time."""
        path, times, values = self.metadata.path, [], []
        if not self.rows:
            raise file_error(path, self.metadata.line, "the segment has no data")
        for start in range(0, len(self.rows), _ROWS_AT_ONCE):
            rows = [row.split() for row in self.rows[start : start + _ROWS_AT_ONCE]]
            lines = self.lines[start : start + _ROWS_AT_ONCE]
            for row, line in zip(rows, lines, strict=True):
                if len(row) - 1 not in widths:
                    wanted = " or ".join(map(str, widths))
                    cause = f"expected a time and {wanted} values, but found {len(row) - 1} values"
                    raise file_error(path, line, cause)
            cells = list(itertools.chain.from_iterable(row[1:][kept] for row in rows))
            with located(path, lines, "time"):
                times.append(parse_times([row[0][:100] for row in rows], self.metadata.scale))
            with located(path, np.repeat(lines, len(cells) // len(rows)), "value"):
                values.append(parse_numbers(cells).reshape(len(rows), -1))
        return Instants(np.concatenate(times)), np.concatenate(values)

    def runs(self, times: Instants, values: NDArray[Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
        """The rows and the common fields of each run of increasing times.

        A repeated row is dropped, and a repeated time with other values, as at a manoeuvre,
        starts a new run.
        """
        metadata, steps = self.metadata, np.diff(times).astype(np.int64)
        if (steps < 0).any():
            line = self.lines[int(np.argmax(steps < 0)) + 1]
            raise file_error(metadata.path, line, "the time is earlier than that of the row above")
        rows = np.flatnonzero(np.r_[True, (steps > 0) | np.diff(values, axis=0).any(axis=1)])
        stated = {
            key: metadata.time(key, self.metadata.scale)
            for key in COMMON_KEYWORDS
            if key.endswith("_TIME") and key in metadata
        }
        useable = [instant for key, instant in stated.items() if key.startswith("USEABLE")]
        if useable != sorted(useable):
            raise metadata.error("USEABLE_START_TIME", "is later than USEABLE_STOP_TIME")
        for run in np.split(rows, np.flatnonzero(np.diff(times[rows]).astype(np.int64) == 0) + 1):
            first, last = times[run[0]], times[run[-1]]
            fields = {
                "name": metadata.text("OBJECT_NAME", ""),
                "object_id": metadata.text("OBJECT_ID", ""),
                "time_system": metadata.name("TIME_SYSTEM"),
                "times": times[run],
                "start": max(first, stated.get("USEABLE_START_TIME", first)),
                "stop": min(last, stated.get("USEABLE_STOP_TIME", last)),
                "stated_stop": stated.get("STOP_TIME"),
            }
            yield run, fields


def read_kvn(path: FilePath, kind: str, *, open_ended: bool = False) -> list[RawSegment]:
    """The segments of one message, or of several joined. Covariances are skipped."""
    raw_segments: list[RawSegment] = []
    part, version, number = "header", "", 0
    for number, line in enumerate(map(str.strip, iter_lines(path, MAX_BYTES)), 1):
        if part in ("META_STOP", "DATA_START") and line[:1].isdigit():
            raw_segments[-1].rows.append(line)
            raw_segments[-1].lines.append(number)
            continue
        if is_comment(line):
            continue
        marker = line.upper()
        if marker.startswith(f"CCSDS_{kind}_VERS"):
            version, marker = line.partition("=")[2].strip(), "header"
        if marker in _NEXT[part]:
            part = marker
            if part == "META_START":
                raw_segments.append(RawSegment(Keywords(path, number), version, "KVN"))
        elif part == "META_START" and marker not in _NEXT:
            raw_segments[-1].metadata.add_line(line, number)
        elif (
            (marker in _NEXT and marker != part)
            or part not in ("header", "COVARIANCE_START")
            or (part == "header" and line[0].isdigit())
        ):
            expected = ("data or " if part in ("META_STOP", "DATA_START") else "") + _NEXT[part][0]
            raise file_error(path, number, f"expected {expected}, but found {shown(line)}")
    if "header" not in _NEXT[part] and not (open_ended and part == "DATA_START"):
        raise file_error(path, number, f"the file ends before {_NEXT[part][0]}: it is cut short")
    return raw_segments


def read_xml(path: FilePath) -> XmlElement:
    """The root element, with tags and attribute names in upper case and without namespaces."""
    from lxml import etree

    text = re.sub(r"<\?xml\s[^>]*>", "", read_text(path), count=1)  # it is decoded already
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True)
    try:
        root: XmlElement = etree.fromstring(text, parser)
    except etree.XMLSyntaxError as failure:
        raise file_error(path, failure.lineno, f"the XML is damaged: {failure.msg}") from None
    dtd = root.getroottree().docinfo.internalDTD
    if dtd is not None and (dtd.entities() or list(root.iter(etree.Entity))):
        raise file_error(path, None, "XML entity declarations are not allowed; remove the DOCTYPE")
    for element in root.iter(etree.Element):
        element.tag = element.tag.rpartition("}")[2].upper()
        for name, value in element.items():
            element.set(name.rpartition("}")[2].upper(), value)
    return root


def xml_segments(path: FilePath, kind: str) -> list[tuple[str, XmlElement]]:
    """Each segment with the version of its message, also where an NDM holds several."""
    found = [
        (message.get("VERSION", ""), segment)
        for message in read_xml(path).iter(kind)
        for segment in message.iter("SEGMENT")
    ]
    if not found:
        raise file_error(path, None, f"has no {kind} segment")
    return found


def read_raw_segments(
    path: FilePath,
    kind: str,
    record_tag: str,
    columns: Callable[[RawSegment, XmlElement], dict[str, str]],
) -> list[RawSegment]:
    """The segments in either syntax. `columns` gives the tags and units of an XML record."""
    if not read_head(path).lstrip().startswith("<"):
        return read_kvn(path, kind)
    raw_segments = []
    for version, segment in xml_segments(path, kind):
        metadata = next(segment.iter("METADATA"), segment.makeelement("METADATA"))
        raw = RawSegment(Keywords.from_xml(path, metadata), version, "XML")
        for record in segment.iter(record_tag):
            wanted = columns(raw, record)
            values = Keywords.from_xml(path, record)
            numbers = (repr(values.number(tag, units)) for tag, units in wanted.items())
            raw.rows.append(" ".join([values.text("EPOCH"), *numbers]))
            raw.lines.append(record.sourceline)
        raw_segments.append(raw)
    return raw_segments
