"""RINEX observation files: versions 2 to 4, read block by block, and L1 Doppler written as 3.05."""

import itertools
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.formats.description import Description
from polhode.formats.gnss.fixed_width import FixedWidthReader, calendar
from polhode.formats.gnss.rinex_header import ObservationHeader
from polhode.formats.signatures import detect
from polhode.formats.text import FilePath
from polhode.time.instant import on_tai
from polhode.time.instants import Dated, Instant, Instants, add_seconds, from_tai, to_tai

# The GPS bands, from IS-GPS-200 and IS-GPS-705.
CARRIER_HZ = {"1": 1575.42e6, "2": 1227.60e6, "5": 1176.45e6}
BLOCK_RECORDS = 8192
_FIELD, _VALUE = 16, 14  # a value is followed by its loss-of-lock and strength digits
_FIELDS_PER_LINE_2, _SATELLITES_PER_LINE_2 = 5, 12
_POWER_FAILED, _CYCLE_SLIPS = 1, 6
_LOSS_OF_LOCK = ("1", "3", "5", "7")  # the loss-of-lock indicators with bit 0 set
_HALF_CYCLE = ("2", "3", "6", "7")  # with bit 1 set: the phase may be half a cycle off
_PICOSECONDS = re.compile(r"(?<= )\d{5}$", re.ASCII)  # further digits of the second, from 4.02
_LOST_PREFIX = "!"  # a record holds this prefix and a code if that phase lost lock
_NEGLIGIBLE_OFFSET_S = 1e-6  # under a centimetre along an orbit
_LARGEST_OFFSET_S = 100  # all that the field has room for

Record = tuple[int, float, str, str, dict[str, float]]
_TICK = np.timedelta64(100, "ns")  # the resolution of a time tag


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Observations(Dated):
    """One row for each satellite at each epoch."""

    time: Instants
    """The receiver's time tags less `clock_offset_s`."""
    satellite: NDArray[np.str_]
    antenna: NDArray[np.str_]
    """The antenna number in the header."""
    values: dict[str, NDArray[np.float64]]
    """By observation code, in the file's units; NaN where there is none, or where a phase is
    flagged as perhaps half a cycle off."""
    clock_offset_s: NDArray[np.float64] | float = 0.0
    """How far the receiver's clock was ahead, where the file states that and has not applied it.
    Ranges and phases still include it."""
    lost_lock: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    """By code, for each phase: whether the receiver says that it may have slipped."""

    def __repr__(self) -> str:
        return f"<Observations: {len(self.time)} rows of {', '.join(self.values)}>"


class ObservationFile:
    """An open file whose header has been read. Its records can be gone through once."""

    def __init__(self, path: FilePath) -> None:
        detect(path, ["RINEX observation"])
        self.lines = FixedWidthReader(path)
        self.header = ObservationHeader(self.lines)
        self.epochs = self.events = self.half_cycles = 0
        self._offset_left_out = self._offset_matters = False

    def blocks(
        self, codes: Collection[str] | None = None, systems: str = "", rows: float = BLOCK_RECORDS
    ) -> Iterator[Observations]:
        """Whole epochs, about `rows` records at a time, of the codes and systems asked for."""
        records: list[Record] = []
        for epoch in self._epochs(codes, systems):
            records += epoch
            if len(records) >= rows:
                yield self._block(records)
                records = []
        if records:
            yield self._block(records)

    def _block(self, records: list[Record]) -> Observations:
        tags, offsets_s, satellites, antennas, values = zip(*records, strict=True)
        codes = dict.fromkeys(
            code for record in values for code in record if code[0] != _LOST_PREFIX
        )
        return Observations(
            time=add_seconds(on_tai(np.array(tags, "M8[ns]")), -np.array(offsets_s)),
            clock_offset_s=np.array(offsets_s),
            satellite=np.array(satellites),
            antenna=np.array(antennas),
            values={c: np.array([record.get(c, math.nan) for record in values]) for c in codes},
            lost_lock={
                code: np.array([_LOST_PREFIX + code in record for record in values])
                for code in codes
                if code[0] == "L"
            },
        )

    def _epochs(self, codes: Collection[str] | None, systems: str) -> Iterator[list[Record]]:
        lines, header, previous_tag = self.lines, self.header, 0
        version_2 = header.version < 3
        flag_column = 28 if version_2 else 31
        for line in lines:
            if not version_2 and not line.startswith(">"):
                raise lines.error(
                    "an epoch must start here, with >; check the number of satellites that the "
                    "epoch above states"
                )
            flag = lines.integer(flag_column, flag_column + 1, "an epoch flag", blank=0)
            count = lines.integer(flag_column + 1, flag_column + 4, "a count", 0 if flag else None)
            if flag > _CYCLE_SLIPS:
                raise lines.bad_field(flag_column, flag_column + 1, "an epoch flag from 0 to 6")
            self.events += flag > 1
            if 1 < flag < _CYCLE_SLIPS:
                for _ in range(count):
                    lines.next_line("an event")
                    header.parse_line()
                header.check()
                continue
            if flag == _CYCLE_SLIPS:  # laid out as observations, in any number format
                for name in self._listed(count) if version_2 else [""] * count:
                    self._record(name, (), systems)
                continue
            tag = lines.instant(1, flag_column - 2, header.time_system)
            if not version_2 and (further := _PICOSECONDS.search(line, flag_column + 4)):
                lines.text = line[: further.start()]  # under 100 ns, or a millimetre of orbit
            if tag <= previous_tag:
                raise lines.error("this epoch is not later than the one before")
            offset_s, records = self._clock_offset(68 if version_2 else 35), []
            for name in self._listed(count) if version_2 else [""] * count:
                name, values = self._record(name, codes, systems)
                if flag == _POWER_FAILED:
                    values |= {_LOST_PREFIX + code: 1.0 for code in values if code[0] == "L"}
                if not systems or name[0] in systems:
                    records.append((tag, offset_s, name, header.antenna, values))
            self.epochs, previous_tag = self.epochs + 1, tag
            yield records

    def _clock_offset(self, start: int) -> float:
        """The receiver's clock offset at this epoch, unless the file has already applied it."""
        lines = self.lines
        if self.header.clock_offset_applied:
            return 0.0
        offset_s = 0.0
        if stated := lines.text[start:].split()[:1]:
            stop = lines.text.index(stated[0], start) + len(stated[0])
            offset_s = lines.real(start, stop, "the receiver's clock offset")
            if abs(offset_s) >= _LARGEST_OFFSET_S:
                raise lines.bad_field(start, stop, "the receiver's clock offset in seconds")
        self._offset_left_out |= not stated
        self._offset_matters |= abs(offset_s) > _NEGLIGIBLE_OFFSET_S
        if self._offset_left_out and self._offset_matters:
            cause = "only some epochs state the receiver's clock offset"
            raise lines.error(
                f"{cause}; state it at every epoch, or delete the epochs that lack it"
            )
        return offset_s

    def _listed(self, count: int) -> list[str]:
        """The satellites on version 2's epoch line and its continuations."""
        names = []
        for number in range(count):
            if number and not number % _SATELLITES_PER_LINE_2:
                self.lines.next_line("a list of satellites")
            names.append(self.lines.satellite(32 + 3 * (number % _SATELLITES_PER_LINE_2)))
        return names

    def _record(
        self, listed: str, codes: Collection[str] | None, systems: str
    ) -> tuple[str, dict[str, float]]:
        """One satellite's values: in version 2, which has `listed` its name, five to a line."""
        lines, values = self.lines, dict[str, float]()
        if lines.next_line("an epoch").startswith(">"):
            raise lines.error("the epoch above has fewer satellites than it states")
        name = listed or lines.satellite(0)
        wanted = not systems or name[0] in systems
        if not (wanted or listed):
            return name, values
        for place, (code, divisor) in enumerate(self.header.observables(name[0])):
            if listed and place and not place % _FIELDS_PER_LINE_2:
                lines.next_line("an epoch")
            if wanted and (codes is None or code in codes):
                start = _FIELD * (place % _FIELDS_PER_LINE_2) if listed else 3 + _FIELD * place
                if value := lines.real(start, start + _VALUE, f"a value of {code}", blank=0.0):
                    if lines.text[start + _VALUE - 4] != ".":
                        raise lines.bad_field(start, start + _VALUE, f"{code} with three decimals")
                    indicator = lines.text[start + _VALUE :][:1] if code[0] == "L" else ""
                    if indicator in _HALF_CYCLE:
                        self.half_cycles += 1
                        value = math.nan
                    values[code] = value / divisor
                    if indicator in _LOSS_OF_LOCK:
                        values[_LOST_PREFIX + code] = 1.0
        return name, values


def read_rinex_observations(path: FilePath, codes: Collection[str] | None = None) -> Observations:
    """A whole RINEX observation file, or only some of its observables, such as D1C."""
    file = ObservationFile(path)
    for everything in file.blocks(codes, rows=math.inf):
        return everything
    raise file.lines.error("there are no observations")


def describe(path: FilePath) -> Description:
    file, satellites, start, stop = ObservationFile(path), set[str](), None, None
    for block in file.blocks():
        satellites.update(block.satellite.tolist())
        start, stop = block.time[0] if start is None else start, block.time[-1]
    header = file.header
    details: dict[str, object] = {"marker": header.marker or "unnamed", "epochs": file.epochs}
    if any(header.position_m):
        details["position"] = ", ".join(f"{x:.4f}" for x in header.position_m) + " m"
    for system, codes in header.codes.items():
        details[f"observables {system.strip('*')}".strip()] = " ".join(codes)
    if file.events:
        details["event records"] = file.events
    if file.half_cycles:
        details["phases left out"] = f"{file.half_cycles:,}, flagged as perhaps half a cycle off"
    if stop is not None and header.stated_stop is not None:
        stated = to_tai(np.datetime64(header.stated_stop, "ns"), header.time_system)
        if (missing_s := (stated - stop) / np.timedelta64(1, "s")) > 1:
            details["note"] = f"the records end {missing_s:,.0f} s before the stated last epoch"
    return Description(
        format=f"RINEX {header.version:.2f} observation",
        objects=sorted(satellites),
        start=start,
        stop=stop,
        frame="ITRS (the marker's position)",
        time_system=header.time_system,
        details=details,
    )


def _readings(instants: Instants) -> NDArray[np.datetime64]:
    return np.asarray((from_tai(instants, "GPS") + _TICK // 2).astype("M8[100ns]"), "M8[ns]")


def header_lines(
    antenna: str, first: Instant, position_m: NDArray[np.float64] | None, comment: str
) -> Iterator[str]:
    """The header. The antenna's name goes where its serial number belongs."""
    if not re.fullmatch(r"[!-~]([ -~]{0,18}[!-~])?", antenna):
        raise InputError(f"RINEX holds an antenna's name in 20 ASCII characters, not {antenna!r}")
    *date, seconds = calendar(_readings(first.ravel())[0])
    created = "{:04}{:02}{:02} {:02}{:02}00 GPS".format(*date)  # not today, so files repeat
    place = np.zeros(3) if position_m is None else position_m
    records = {
        "RINEX VERSION / TYPE": f"{3.05:9.2f}{'':11}{'OBSERVATION DATA':20}G: GPS",
        "PGM / RUN BY / DATE": f"{'Polhode':40}{created}",
        "COMMENT": comment,
        "MARKER NAME": antenna,
        "MARKER TYPE": "SPACEBORNE" if position_m is None else "GEODETIC",
        "OBSERVER / AGENCY": "",
        "REC # / TYPE / VERS": "",
        "ANT # / TYPE": antenna,
        "APPROX POSITION XYZ": "".join(f"{x:14.4f}" for x in place),
        "ANTENNA: DELTA H/E/N": f"{0:14.4f}" * 3,
        "SYS / # / OBS TYPES": "G    1 D1C",
        "TIME OF FIRST OBS": "".join(f"{n:6}" for n in date) + f"{seconds:13.7f}     GPS",
        "END OF HEADER": "",
    }
    return (f"{text:60.60}{label}" for label, text in records.items())


def record_lines(
    time: Instants, satellite: NDArray[np.str_], doppler_hz: NDArray[np.float64]
) -> Iterator[str]:
    """Whole epochs, in order of time."""
    for name in np.unique(satellite).tolist():
        if not re.fullmatch(r"G\d\d", name):
            raise InputError(f"RINEX needs a satellite's name to be like G07, not {name!r}")
    readings = _readings(time)
    # Zero means "no value", so a shift that would round to it takes the next step.
    values = np.where(np.abs(doppler_hz) < 1e-3, np.copysign(1e-3, doppler_hz), doppler_hz).tolist()
    names = satellite.tolist()
    edges = [*np.unique(readings, return_index=True)[1].tolist(), len(names)]
    for first, last in itertools.pairwise(edges):
        date = "{:4} {:02} {:02} {:02} {:02}{:11.7f}".format(*calendar(readings[first]))
        yield f"> {date}  0{last - first:3}"
        yield from (f"{names[row]}{values[row]:14.3f}" for row in range(first, last))
