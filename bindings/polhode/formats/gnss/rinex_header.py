"""The headers of RINEX observation and navigation files."""

import re
from collections.abc import Iterator

from polhode.formats.gnss.fixed_width import FixedWidthReader

_DEFAULT_TIME_SYSTEM = {"R": "GLO", "E": "GAL", "C": "BDT", "J": "QZS", "I": "IRN"}
_DATE_CHARACTERS = "0123456789. "
_ANY_SYSTEM = "*"  # version 2 has one list of observables for all
_SHIFTED_LABEL = re.compile(  # the labels that are read
    r"(TIME OF (FIRST|LAST) OBS|(SYS */|OBS) *SCALE FACTOR|RCV CLOCK OFFS APPL|ANT # */ *TYPE"
    r"|# */ *TYPES OF OBSERV|SYS */ *# */ *OBS TYPES|END OF HEADER"
    r"|RINEX VERSION */ *TYPE|MARKER NAME|APPROX POSITION XYZ)$",
    re.IGNORECASE,
)


def label_column(line: str) -> int:
    """Where a header line's label starts: column 60, unless the line has been shifted."""
    found = _SHIFTED_LABEL.search(line)
    return found.start() if found else 60


def label(line: str) -> str:
    """A header line's label, without spaces, whose number varies between writers."""
    return "".join(line[label_column(line) :].split()).upper()


def read_version(lines: FixedWidthReader, newest: int) -> float:
    """The version on the first line, which stays the current one."""
    first = next(iter(lines), "")
    if label(first) != "RINEXVERSION/TYPE":
        raise lines.bad_field(60, 80, "the label RINEX VERSION / TYPE")
    try:
        version = float(first[:9])
    except ValueError:
        raise lines.bad_field(0, 9, "the version") from None
    if not 2 <= version < newest + 1:
        raise lines.error(
            f"RINEX {version:g} is not supported; only versions 2 to {newest} can be read"
        )
    return version


def header_labels(lines: FixedWidthReader) -> Iterator[str]:
    """The label of each further header line, while that line is the current one."""
    while (found := label(lines.next_line("the header"))) != "ENDOFHEADER":
        yield found


class ObservationHeader:
    """What is needed to read an observation file's records. Event records may change it."""

    def __init__(self, lines: FixedWidthReader) -> None:
        self._lines = lines
        self.version = read_version(lines, newest=4)
        self.time_system = _DEFAULT_TIME_SYSTEM.get(lines.text[40:41].upper(), "GPS")
        self.marker = self.antenna = ""
        self.clock_offset_applied = False
        self.position_m: list[float] = []
        self.stated_stop: int | None = None
        self.codes: dict[str, list[str]] = {}
        self._stated_counts: dict[str, int] = {}
        self._divisors: dict[tuple[str, str], int] = {}
        self._continued = "", 1
        self._observables: dict[str, list[tuple[str, int]]] = {}
        for _ in header_labels(lines):
            self.parse_line()
        self.check()

    def parse_line(self) -> None:
        """Apply the current line, from the header or from an event record."""
        lines, line = self._lines, self._lines.text[: label_column(self._lines.text)]
        self._observables.clear()
        match label(lines.text):
            case "MARKERNAME":
                self.marker = line.strip()
            case "ANT#/TYPE":
                self.antenna = line[:20].strip()
            case "APPROXPOSITIONXYZ":
                self.position_m = [float(n) for n in re.findall(r"-?\d+\.\d{1,4}", line[:42])]
            case "TIMEOFFIRSTOBS":
                self.time_system = line.lstrip(_DATE_CHARACTERS).strip().upper() or self.time_system
            case "TIMEOFLASTOBS":
                self.stated_stop = lines.reading(0, len(line) - len(line.lstrip(_DATE_CHARACTERS)))
            case "RCVCLOCKOFFSAPPL":
                if (stated := line.split()[:1]) not in ([], ["0"], ["1"]):
                    raise lines.bad_field(0, 6, "0 or 1")
                self.clock_offset_applied = stated == ["1"]
            case "#/TYPESOFOBSERV" | "SYS/#/OBSTYPES":
                if line[:6].strip():
                    system = _ANY_SYSTEM if self.version < 3 else line[0].upper()
                    self._stated_counts[system] = lines.integer(1, 6, "the number of observables")
                    self.codes[system], self._continued = [], (system, 1)
                self.codes.setdefault(self._continued[0], []).extend(line[6:].upper().split())
            case "SYS/SCALEFACTOR":  # by words, since a shifted 10 or 100 must not lose a digit
                if first := re.match(r" {0,3}([A-Z]) *(\d+)\b", line[:10].upper()):
                    self._continued = first[1], int(first[2])
                system, divisor = self._continued
                if divisor not in (1, 10, 100, 1000) or (line[:8].strip() and not first):
                    raise lines.bad_field(0, 6, "a system and 1, 10, 100 or 1000")
                self._scale(system, divisor, line[first.end() if first else 0 :])
            case "OBSSCALEFACTOR":
                stop = len(line) - len(line.lstrip().lstrip("0123456789"))
                divisor = max(lines.integer(0, stop, "a scale factor"), 1)
                self._scale(_ANY_SYSTEM, divisor, line[stop:])

    def _scale(self, system: str, divisor: int, listed: str) -> None:
        """A factor holds for the codes that follow it, or for all if there are none."""
        for code in re.findall(r"[A-Z]\w+", listed.upper()) or [""]:
            self._divisors[system, code] = divisor

    def check(self) -> None:
        """Refuse lists of observables that do not have their stated lengths."""
        if not self.codes:
            raise self._lines.error("the header lists no types of observation")
        for system, codes in self.codes.items():
            if len(codes) != (stated := self._stated_counts.get(system, 0)):
                raise self._lines.error(f"the header counts {stated} observables but names {codes}")

    def observables(self, system: str) -> list[tuple[str, int]]:
        """A system's codes in the order of its records, each with what to divide it by."""
        if self.version < 3:
            system = _ANY_SYSTEM
        if system not in self.codes:
            raise self._lines.error(f"the header lists no observables for system {system}")
        if system not in self._observables:
            usual = self._divisors.get((system, ""), 1)
            self._observables[system] = [
                (code, self._divisors.get((system, code), usual)) for code in self.codes[system]
            ]
        return self._observables[system]
