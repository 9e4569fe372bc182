"""CCSDS Orbit Mean-Elements Messages: KVN, XML, and the JSON and CSV of the catalogues."""

import contextlib
import json
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from polhode.core.constants import DAY_S
from polhode.core.errors import InputError
from polhode.formats.ccsds.message import Keywords, is_comment, xml_segments
from polhode.formats.description import Description
from polhode.formats.elements.element_set import ElementSet, describe_elements
from polhode.formats.signatures import is_message
from polhode.formats.tables.header import column_key
from polhode.formats.tables.table import Table
from polhode.formats.text import FilePath, file_error, located, read_head, read_lines, read_text
from polhode.time.instant import on_tai
from polhode.time.instants import Instant, Instants, parse_times
from polhode_engine.orbit.earth import MU

_TEXTS = (
    "OBJECT_NAME",
    "OBJECT_ID",
    "CENTER_NAME",
    "REF_FRAME",
    "TIME_SYSTEM",
    "MEAN_ELEMENT_THEORY",
    "CREATION_DATE",
)
_NUMBERS = (
    *("MEAN_MOTION", "SEMI_MAJOR_AXIS", "GM", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE"),
    *("ARG_OF_PERICENTER", "MEAN_ANOMALY", "EPHEMERIS_TYPE", "NORAD_CAT_ID", "BSTAR"),
    *("MEAN_MOTION_DOT", "MEAN_MOTION_DDOT", "ELEMENT_SET_NO"),
)
_EARTH_GM_KM3_S2 = MU / 1e9


def _from_kvn(path: FilePath) -> Iterator[Keywords]:
    message = None
    for number, line in enumerate(map(str.strip, read_lines(path)), 1):
        if line.upper().startswith("CCSDS_OMM_VERS"):
            if message:
                yield message
            message = Keywords(path, number)
        elif message and not is_comment(line) and line.upper() not in ("META_START", "META_STOP"):
            message.add_line(line, number)
    if message is None:
        raise file_error(path, 1, "an OMM in KVN starts with CCSDS_OMM_VERS, which is missing")
    yield message


def _from_xml(path: FilePath) -> Iterator[Keywords]:
    for _, segment in xml_segments(path, "OMM"):
        message = Keywords.from_xml(path, segment)
        for created in segment.xpath("../../HEADER/CREATION_DATE"):
            message.add("CREATION_DATE", created.text or "", created.sourceline)
        yield message


def _from_json(path: FilePath) -> Iterator[Keywords]:
    text = read_text(path)
    try:
        # Pairs keep a repeated key, and numbers stay text to be checked like any others.
        records = json.loads(text, object_pairs_hook=tuple, parse_int=str, parse_float=str)
    except json.JSONDecodeError as failure:
        raise file_error(path, failure.lineno, f"the JSON is damaged: {failure.msg}") from None
    except RecursionError:
        raise file_error(path, None, "the JSON is nested too deeply") from None
    strings_and_braces = re.finditer(r'"(?:[^"\\]|\\.)*"|\{', text)
    starts = (found.start() for found in strings_and_braces if found[0] == "{")
    line, position = 1, 0
    for record in records if isinstance(records, list) else [records]:
        if not isinstance(record, tuple):
            raise file_error(path, line, "expected a list of objects with OMM keywords")
        start = next(starts)
        line, position = line + text.count("\n", position, start), start
        message = Keywords(path, line)
        for key, value in record:
            message.add(column_key(key), "" if value is None else str(value), line)
        yield message


def _from_csv(path: FilePath) -> Iterator[Keywords]:
    table = Table(path, known=("EPOCH", *_TEXTS, *_NUMBERS))
    numbers, texts = ([name for name in names if name in table] for names in (_NUMBERS, _TEXTS))
    rows = table.read(numbers=numbers, texts=[*texts, "EPOCH"], blank_allowed=numbers)
    for row, line in enumerate(rows.lines.tolist()):
        message = Keywords(path, line)
        for name, column in rows.columns.items():
            if name not in numbers or not math.isnan(column[row]):
                message.add(name, str(column[row]), line)
        yield message


def _mean_motion_rev_day(message: Keywords) -> float:
    if "MEAN_MOTION" in message or "SEMI_MAJOR_AXIS" not in message:
        return message.number("MEAN_MOTION", "rev/day")
    about_earth = message.name("CENTER_NAME", "EARTH") == "EARTH"
    gm = message.number("GM", "km**3/s**2", _EARTH_GM_KM3_S2 if about_earth else None)
    axis_km = message.number("SEMI_MAJOR_AXIS", "km")
    if min(axis_km, gm) <= 0:
        raise message.error("GM" if gm <= 0 else "SEMI_MAJOR_AXIS", "must be above 0")
    return math.sqrt(gm / axis_km) / axis_km * DAY_S / (2 * math.pi)


def _epochs(path: FilePath, messages: list[Keywords]) -> Instants:
    """Read together, which is quick and shows whether the day or the month comes first."""
    epochs, scales = np.empty(len(messages), "M8[ns]"), np.array([m.scale for m in messages])
    for scale in set(scales.tolist()):
        alike = [message for message in messages if message.scale == scale]
        texts = [message.text("EPOCH")[:100] for message in alike]
        with located(path, [message.line_of("EPOCH") for message in alike], "EPOCH"):
            epochs[scales == scale] = parse_times(texts, scale).tai
    return on_tai(epochs)


def _creation_dates(messages: list[Keywords]) -> list[Instant | None]:
    """They only tell versions of one set apart, so a file is not refused for them."""
    texts = [message.text("CREATION_DATE", "")[:100] for message in messages]
    stated, dates = sorted(set(texts) - {""}), {}
    with contextlib.suppress(InputError):
        dates = dict(zip(stated, parse_times(stated, "UTC"), strict=True)) if stated else {}
    return [dates.get(text) for text in texts]


def _element_set(message: Keywords, epoch: Instant, created: Instant | None) -> ElementSet:
    # The catalogues' JSON and CSV leave out the keywords whose values never change.
    extended = message.count("EPHEMERIS_TYPE") == 4
    fields: dict[str, Any] = {
        "name": message.text("OBJECT_NAME", ""),
        "object_id": message.text("OBJECT_ID", ""),
        "catalog_number": message.count("NORAD_CAT_ID"),
        "epoch": epoch,
        "mean_motion_rev_day": _mean_motion_rev_day(message),
        "eccentricity": message.number("ECCENTRICITY"),
        "inclination_deg": message.number("INCLINATION", "deg"),
        "raan_deg": message.number("RA_OF_ASC_NODE", "deg"),
        "arg_perigee_deg": message.number("ARG_OF_PERICENTER", "deg"),
        "mean_anomaly_deg": message.number("MEAN_ANOMALY", "deg"),
        "bstar": message.number("BSTAR") if "BSTAR" in message else None,
        "mean_motion_dot": message.number("MEAN_MOTION_DOT", "rev/day**2", 0.0),
        "mean_motion_ddot": message.number("MEAN_MOTION_DDOT", "rev/day**3", 0.0),
        "theory": "SGP4-XP" if extended else message.name("MEAN_ELEMENT_THEORY", "SGP4"),
        "frame": message.name("REF_FRAME", "TEME"),
        "center": message.name("CENTER_NAME", "EARTH"),
        "time_system": message.name("TIME_SYSTEM", "UTC"),
        "created": created,
        "set_number": message.count("ELEMENT_SET_NO"),
    }
    with located(message.path, message.line or 0):
        return ElementSet(**fields)


def _syntax(path: FilePath) -> str:
    head = read_head(path).lstrip()
    if head.startswith("<"):
        return "XML"
    if head.startswith(("[", "{")) or re.search(r'"RA_OF_ASC_NODE"\s*:', head, re.IGNORECASE):
        return "JSON"
    keyed = is_message(head, "OMM") or re.search(r"RA_OF_ASC_NODE\s*=", head, re.IGNORECASE)
    return "KVN" if keyed else "CSV"


def read(path: FilePath) -> list[ElementSet]:
    """The element sets, in the order of the file."""
    readers = {"CSV": _from_csv, "JSON": _from_json, "KVN": _from_kvn, "XML": _from_xml}
    messages = list(readers[_syntax(path)](path))
    return list(map(_element_set, messages, _epochs(path, messages), _creation_dates(messages)))


def describe(path: FilePath) -> Description:
    return describe_elements(f"CCSDS OMM ({_syntax(path)})", read(path))
