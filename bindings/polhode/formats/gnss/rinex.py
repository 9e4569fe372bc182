"""What RINEX observation and navigation files share."""

import re
from collections.abc import Iterator

from polhode.formats.gnss.columns import Lines

_FIRST_LINE = re.compile(r"\s*\d(?:\.\d+)?\s+(\w).*RINEX VERSION */ *TYPE", re.IGNORECASE)
_SHIFTED_LABEL = re.compile(  # those that are read must not be missed
    r"(TIME OF (FIRST|LAST) OBS|(SYS */|OBS) *SCALE FACTOR|RCV CLOCK OFFS APPL|ANT # */ *TYPE"
    r"|# */ *TYPES OF OBSERV|SYS */ *# */ *OBS TYPES|END OF HEADER"
    r"|RINEX VERSION */ *TYPE|MARKER NAME|APPROX POSITION XYZ)$",
    re.IGNORECASE,
)


def file_type(head: str) -> str:
    """The letter that tells the kind of RINEX file, or nothing."""
    found = _FIRST_LINE.match(head)
    return found[1].upper() if found else ""


def label_column(line: str) -> int:
    """Where a header line's label starts: column 60, unless the line has been shifted."""
    found = _SHIFTED_LABEL.search(line)
    return found.start() if found else 60


def label(line: str) -> str:
    """A header line's label, without spaces, whose number varies between writers."""
    return "".join(line[label_column(line) :].split()).upper()


def read_version(lines: Lines, newest: int) -> float:
    """The version on the first line, which stays the current one."""
    first = next(iter(lines), "")
    if label(first) != "RINEXVERSION/TYPE":
        raise lines.bad_field(60, 80, "the label RINEX VERSION / TYPE")
    try:
        version = float(first[:9])
    except ValueError:
        raise lines.bad_field(0, 9, "the version") from None
    if not 2 <= version < newest + 1:
        raise lines.error(f"RINEX {version:g} is not supported; versions 2 to {newest} are")
    return version


def header_labels(lines: Lines) -> Iterator[str]:
    """The label of each further header line, while that line is the current one."""
    while (found := label(lines.demand("the header"))) != "ENDOFHEADER":
        yield found
