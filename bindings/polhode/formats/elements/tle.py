"""Two-line element sets, with or without name lines. Columns and checksums are enforced."""

import datetime
import functools
import re

import numpy as np

from polhode.core.errors import InputError
from polhode.formats.description import Description
from polhode.formats.elements.element_set import ALPHA_5, ElementSet, describe_elements
from polhode.formats.signatures import TLE_LINE
from polhode.formats.text import FilePath, file_error, located, read_lines, shown
from polhode.time.instants import Instant, to_tai

_CHECKSUM_VALUES = bytes(int(c) if c in "0123456789" else c == "-" for c in map(chr, range(256)))
_DECIMAL = r" *[-+]?\d*\.\d+ *"
_EXPONENT = r"[-+ 0][ \d]{4}\d[-+ 0]\d|\d{5}-\d\d| *0?"
_NUMBER = ("catalogue number", 3, 7, r" *\d+|[A-HJ-NP-Z]\d{4}")
_FIELDS = {  # name, first and last column, pattern; the columns between fields are blank
    "1": (
        _NUMBER,
        ("classification", 8, 8, r"[A-Z ]"),
        ("designator", 10, 17, r".*"),
        ("year", 19, 20, r"[ \d]\d"),
        ("day", 21, 32, r"[ \d]{2}\d\.\d{8}"),
        ("first derivative", 34, 43, _DECIMAL),
        ("second derivative", 45, 52, _EXPONENT),
        ("drag term", 54, 61, _EXPONENT),
        ("ephemeris type", 63, 63, r"[ \d]"),
        ("set number", 65, 68, r" *\d*"),
    ),
    "2": (
        _NUMBER,
        ("inclination", 9, 16, _DECIMAL),
        ("node", 18, 25, _DECIMAL),
        ("eccentricity", 27, 33, r" *\d+"),
        ("argument of perigee", 35, 42, _DECIMAL),
        ("mean anomaly", 44, 51, _DECIMAL),
        ("mean motion", 53, 63, _DECIMAL),
        ("revolution number", 64, 68, r" *\d*"),
    ),
}


@functools.cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.ASCII)


def _fields(line: str) -> dict[str, str]:
    if len(line) < 68 or line[69:70].strip():
        raise InputError(
            f"a TLE line has 69 characters, and this has {len(line)}; "
            "was it cut short, or were its spaces changed in copying?"
        )
    found, done = {}, 1
    for name, first, last, pattern in _FIELDS[line[0]]:
        text = found[name] = line[first - 1 : last]
        if line[done : first - 1].strip() or not _compiled(pattern).fullmatch(text):
            raise InputError(
                f"columns {first} to {last} should hold the {name}, but the line has "
                f"{line[done:last]!r} there; were its spaces changed in copying?"
            )
        done = last
    checksum = str(sum(line[:68].encode().translate(_CHECKSUM_VALUES)) % 10)
    if line[68:69].strip() not in ("", checksum):
        raise InputError(
            f"the checksum is {line[68]}, but the line sums to {checksum}: it is damaged"
        )
    return found


def _with_exponent(text: str) -> float:
    """-38535-5 is -0.38535e-5. A two-digit exponent takes the place of the sign."""
    if len(text.strip()) < 2:
        return 0.0
    if text[5] == "-":
        text = " " + text
    sign, digits, exponent = text[0], text[1:6], text[6:]
    return float(f"{sign}.{digits.replace(' ', '0')}e{exponent.strip()}")


def _catalog_number(text: str) -> int:
    digits = text.replace(" ", "0")
    return ALPHA_5.index(digits[0]) * 10_000 + int(digits[1:])


def _year(two_digits: str) -> int:
    return 1957 + (int(two_digits) - 57) % 100


def _epoch_utc_ns(fields: dict[str, str]) -> int:
    day, fraction = map(int, fields["day"].split("."))
    if day > 367:  # day 0, and the day after the last, run into the adjacent year
        raise InputError(f"there is no day {day} in a year")
    days = (datetime.date(_year(fields["year"]), 1, 1) - datetime.date(1970, 1, 1)).days + day - 1
    return (days * 10**8 + fraction) * 864_000


def _element_set(name: str, one: dict[str, str], two: dict[str, str], epoch: Instant) -> ElementSet:
    numbers = [_catalog_number(fields["catalogue number"]) for fields in (one, two)]
    if numbers[0] != numbers[1]:
        raise InputError(f"is for object {numbers[1]}, but the line above is for {numbers[0]}")
    launch = re.fullmatch(r"(\d\d)([ \d]{2}\d) *([A-Z]*) *", one["designator"], re.ASCII)
    designator = launch and f"{_year(launch[1])}-{launch[2].replace(' ', '0')}{launch[3]}"
    return ElementSet(
        name=name,
        object_id=designator or "",
        catalog_number=numbers[0],
        epoch=epoch,
        mean_motion_rev_day=float(two["mean motion"]),
        eccentricity=float("." + two["eccentricity"].replace(" ", "0")),
        inclination_deg=float(two["inclination"]),
        raan_deg=float(two["node"]),
        arg_perigee_deg=float(two["argument of perigee"]),
        mean_anomaly_deg=float(two["mean anomaly"]),
        bstar=_with_exponent(one["drag term"]),
        mean_motion_dot=float(one["first derivative"]),
        mean_motion_ddot=_with_exponent(one["second derivative"]),
        theory="SGP4-XP" if one["ephemeris type"] == "4" else "SGP4",
        set_number=int(one["set number"]) if one["set number"].strip() else None,
    )


def read(path: FilePath) -> list[ElementSet]:
    """The element sets, in the order of the file."""
    return parse(read_lines(path), path)


def parse(text_lines: list[str], path: FilePath) -> list[ElementSet]:
    """The element sets in these lines, whose source `path` names in messages."""
    stripped = (line.replace("\u00a0", " ").strip() for line in text_lines)
    lines = ((number, line) for number, line in enumerate(stripped, 1) if line[:1] not in ("", "#"))
    found, epochs, name = [], [], ""
    for number, line in lines:
        if not TLE_LINE.match(line):
            if len(line) > 50 and line.count(".") > 1 and sum(map(str.isdigit, line)) > 25:
                raise file_error(path, number, f"{shown(line)} is a damaged element line")
            name = line.removeprefix("0 ").strip()
            continue
        second_number, second = next(lines, (number, ""))
        if line[0] != "1" or second[:2] != "2 ":
            raise file_error(
                path, number, f"line {line[0]} of a TLE is not paired with the other line"
            )
        with located(path, number):
            one = _fields(line)
            epochs.append(_epoch_utc_ns(one))
        with located(path, second_number):
            found.append((second_number, name, one, _fields(second)))
        name = ""
    if not found or name:
        raise file_error(path, number if name else None, "no element lines follow")
    sets = []
    instants = to_tai(np.array(epochs, "M8[ns]"))
    for (number, name, one, two), epoch in zip(found, instants, strict=True):
        with located(path, number):
            sets.append(_element_set(name, one, two, epoch))
    return sets


def describe(path: FilePath) -> Description:
    return describe_elements("TLE", read(path))
