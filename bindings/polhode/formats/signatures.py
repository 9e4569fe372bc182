"""Telling a file's format from its first lines, also of some formats that are not read."""

import re
from collections.abc import Callable, Collection

from polhode.core.errors import InputError
from polhode.formats.text import FilePath, file_error, read_head, shown

TLE_LINE = re.compile(r"[12]\s+[0-9A-Z]\d{0,4}[A-Z]?\s.{20}")
DEFEPH_TITLES = r"Epoch\s+\(UTC\)\s+Epoch\s+MMS\s+TAI(.*)"
GMAT_EPOCH = r"\b(\w+)\.(UTC|TAI|TT|A1|TDB)(Gregorian|ModJulian)\b"
FIXED_SPACE_WEATHER = r"CssiSpaceWeather|^[ \t]*BEGIN OBSERVED"
YUMA = r"\A\*+ *Week +\d+ +almanac|^ *Time of Applicability\(s\):"
_SEM = r"\A\d+( .*)?\n *\d+\s+\d+ *\n\s*(\d+ *\n\s*){3}\S+E\S+\s+\S+E\S+\s+\S+E"


def matches(head: str, pattern: str) -> bool:
    """Whether a pattern occurs, in any letter case. In it, ^ is the start of any line."""
    return bool(re.search(pattern, head, re.IGNORECASE | re.MULTILINE))


def is_message(head: str, kind: str) -> bool:
    """Whether a file starts as a CCSDS message of this kind does, in KVN or XML."""
    if head.startswith("<"):
        return matches(head, rf"<(\w+:)?{kind}[\s>]")
    return matches(head, rf"^[ \t]*CCSDS_{kind}_VERS\s*=")


def rinex_type(head: str) -> str:
    """The letter that tells the kind of RINEX file, or nothing."""
    found = re.match(r"\s*\d(?:\.\d+)?\s+(\w).*RINEX VERSION */ *TYPE", head, re.IGNORECASE)
    return found[1].upper() if found else ""


def _is_defatt(head: str) -> bool:
    return is_message(head, "AEM") and matches(head, r"=\s*QUATERNION/RATE/SPIN")


def _is_omm(head: str) -> bool:
    words = re.sub(r"[\W_]+", "_", head.lower())
    return is_message(head, "OMM") or ("ra_of_asc_node" in words and "mean_motion" in words)


def _is_space_weather(head: str) -> bool:
    return matches(head, FIXED_SPACE_WEATHER) or matches(head, r"F10[\W_]+7[\W_]+OBS")


def _is_tle(head: str) -> bool:
    lines = (line.strip() for line in head.split("\n", 200)[:200])
    return any(TLE_LINE.match(line) and line.count(".") in (2, 5) for line in lines)


FORMATS: dict[str, tuple[str, Callable[[str], bool]]] = {
    "SP3": ("gnss.sp3", lambda head: matches(head, r"\A#[a-z][PV]\d{4} .*\n\s*##")),
    "RINEX observation": ("gnss.rinex_observation", lambda head: rinex_type(head) == "O"),
    "RINEX navigation": ("gnss.rinex_navigation", lambda head: rinex_type(head) == "N"),
    "ANTEX": ("gnss.antex", lambda head: matches(head, r"\A.*ANTEX VERSION")),
    "YUMA or SEM almanac": ("gnss.almanac", lambda head: matches(head, f"{YUMA}|{_SEM}")),
    "MMS DEFATT": ("ccsds.defatt", _is_defatt),
    "MMS DEFEPH": ("ccsds.defeph", lambda head: matches(head, DEFEPH_TITLES)),
    "OEM": ("ccsds.oem", lambda head: is_message(head, "OEM")),
    "STK attitude": ("exports.stk_attitude", lambda head: matches(head, r"\Astk\.v\.")),
    "GMAT report": ("exports.gmat_report", lambda head: matches(head, rf"\A[^=\n]*{GMAT_EPOCH}")),
    "OMM": ("elements.omm", _is_omm),
    "CelesTrak space weather": ("space_weather", _is_space_weather),
    "TLE": ("elements.tle", _is_tle),
    "AEM": ("ccsds.aem", lambda head: is_message(head, "AEM")),
}
"""Each format's module and its test, in the order in which they are tried."""

# Formats that are not read, but could be taken for those that are.
_OTHER_RINEX = {
    "C": "RINEX clock",
    "M": "RINEX meteorological",
    "G": "RINEX GLONASS navigation",
    "H": "RINEX SBAS navigation",
    "L": "RINEX Galileo navigation",
    "E": "RINEX Galileo navigation",
    "J": "RINEX QZSS navigation",
    "B": "RINEX SBAS broadcast",
}
_OTHER_CCSDS = {
    "OPM": "orbit parameter",
    "OCM": "orbit comprehensive",
    "APM": "attitude parameter",
    "ACM": "attitude comprehensive",
    "TDM": "tracking data",
    "CDM": "conjunction data",
    "RDM": "re-entry data",
}
_OTHER_FORMATS = {  # the first that is found counts
    "RINEX DORIS observation": r"\A\d\.\d+ +O.{19}D .*RINEX VERSION",
    "RINEX 2 navigation of another system than GPS": r"\A2\.\d+ +N.{19}[CEJR][: ].*RINEX VERSION",
    "IONEX (ionosphere maps)": r"\A.*IONEX VERSION",
    "SINEX (station solutions, biases or troposphere)": r"\A%=(SNX|BIA|TRO|TMS)",
    "ORBEX (orbit and attitude exchange)": r"\A%=ORBEX",
    "ILRS CPF (laser ranging predictions)": r"\AH1 +CPF ",
    "ILRS CRD (laser ranges)": r"\AH1 +CRD ",
    "STK ephemeris": r"\Astk\.v\.[\s\S]*^[ \t]*BEGIN +Ephemeris",
    "STK data": r"\Astk\.v\.(?![\s\S]*^[ \t]*BEGIN\s+Attitude\s*$)",
    "SPICE text kernel": r"\AKPL/|^[ \t]*\\begindata[ \t]*$",
    "SPICE transfer file": r"\ADA[FS]ETF ",
    "JPL Horizons table": r"^\$\$SOE",
    "NMEA sentences": r"\A\$G[A-Z]{4},",
    "ICGEM gravity field": r"^product_type +gravity_field",
    "CelesTrak Earth orientation": r"\ADATE,MJD,X,Y,UT1-UTC"
    r"|^BEGIN OBSERVED\s+\d{4} \d\d \d\d \d{5} +-?0\.",
    "HTML (a web page, as a failed download leaves)": r"\A<(!DOCTYPE +)?html",
    "Git LFS pointer (fetch the file with git lfs pull)": r"\Aversion \S+git-lfs",
}


def _unsupported(head: str) -> str | None:
    """The name of the format that starts like this, if it is one of those not read."""
    if name := _OTHER_RINEX.get(rinex_type(head)):
        return name
    if is_message(head, "(OEM|AEM|OMM)"):  # a combined message may hold others besides
        return None
    for kind, meaning in _OTHER_CCSDS.items():
        if is_message(head, kind):
            return f"CCSDS {kind} ({meaning} message)"
    return next((name for name, mark in _OTHER_FORMATS.items() if matches(head, mark)), None)


def format_of(path: FilePath, likely: Collection[str] = ()) -> str | None:
    """The name of the file's format, if it is known. Those that are `likely` are tried first."""
    head = read_head(path).lstrip()
    if name := _unsupported(head):
        return f"{name}, which Polhode does not read"
    names = sorted(FORMATS, key=lambda name: name not in likely)
    return next((name for name in names if FORMATS[name][1](head)), None)


def detect(path: FilePath, allowed: Collection[str]) -> str:
    """The name of the file's format, which must be one of those `allowed`."""
    name = format_of(path, allowed)
    if name and name in allowed:
        return name
    first_line = read_head(path).lstrip().partition("\n")[0]
    name = name or f"unknown (it starts with {shown(first_line)})"
    cause = f"its format is {name}" if first_line else "is empty"
    raise file_error(path, None, f"{cause}; expected {', '.join(allowed)}")


def mistaken_format(path: FilePath, expected: str) -> InputError | None:
    """For a file that could not be read as `expected`: an error that says what it is, if known."""
    name = format_of(path)
    if name == "GMAT report" and expected == "a table":
        return None
    return file_error(path, None, f"its format is {name}; expected {expected}") if name else None
