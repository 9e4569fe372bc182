"""Text formats that are not read, but are easily taken for those that are."""

import re

from polhode.formats.ccsds.message import is_message
from polhode.formats.gnss.rinex import file_type

_RINEX = {
    "C": "RINEX clock",
    "M": "RINEX meteorological",
    "G": "RINEX GLONASS navigation",
    "H": "RINEX SBAS navigation",
    "L": "RINEX Galileo navigation",
    "E": "RINEX Galileo navigation",
    "J": "RINEX QZSS navigation",
    "B": "RINEX SBAS broadcast",
}
_CCSDS = {
    "OPM": "orbit parameter",
    "OCM": "orbit comprehensive",
    "APM": "attitude parameter",
    "ACM": "attitude comprehensive",
    "TDM": "tracking data",
    "CDM": "conjunction data",
    "RDM": "re-entry data",
}
_SIGNATURES = {  # the first that is found counts
    "RINEX DORIS observation": r"\A\d\.\d+ +O.{19}D .*RINEX VERSION",
    "RINEX 2 navigation of another system than GPS": r"\A2\.\d+ +N.{19}[CEJR][: ].*RINEX VERSION",
    "IONEX (ionosphere maps)": r"\A.*IONEX VERSION",
    "ANTEX (antenna phase centres)": r"\A.*ANTEX VERSION",
    "SINEX (station solutions, biases or troposphere)": r"\A%=(SNX|BIA|TRO|TMS)",
    "ORBEX (orbit and attitude exchange)": r"\A%=ORBEX",
    "ILRS CPF (laser ranging predictions)": r"\AH1 +CPF ",
    "ILRS CRD (laser ranges)": r"\AH1 +CRD ",
    "STK ephemeris": r"\Astk\.v\.[\s\S]*^[ \t]*BEGIN +Ephemeris",
    "STK attitude": r"\Astk\.v\.[\s\S]*^[ \t]*BEGIN +Attitude",
    "STK data": r"\Astk\.v\.",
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


def neighbour(head: str) -> str | None:
    """The name of the format that starts like this, if it is one of those not read."""
    if name := _RINEX.get(file_type(head)):
        return name
    if is_message(head, "(OEM|AEM|OMM)"):  # a combined message may hold others besides
        return None
    for kind, meaning in _CCSDS.items():
        if is_message(head, kind):
            return f"CCSDS {kind} ({meaning} message)"
    flags = re.IGNORECASE | re.MULTILINE
    return next((name for name, mark in _SIGNATURES.items() if re.search(mark, head, flags)), None)
