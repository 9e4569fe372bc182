"""What `inspect` says of a table of telemetry, with a mapping for the user to check."""

import itertools
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from polhode.core.errors import InputError
from polhode.estimation.mapping import OBSERVABLES, SENSORS
from polhode.formats.description import Description
from polhode.formats.numbers import is_missing
from polhode.formats.tables.clocks import TimeColumns
from polhode.formats.tables.header import column_key
from polhode.formats.tables.long_form import open_table
from polhode.formats.tables.table import Rows, Table
from polhode.formats.tables.time_tags import UNIX_EPOCH_DAY, counted_instants
from polhode.formats.tables.units import SECONDS, Conversion, conversion, is_quantity, unit_key
from polhode.formats.text import FilePath

_TIME_WORDS = r"t|\w*time\w*|rtc|clock|epoch|unix|posix|m?jd|met|obt|utc|sec\w*|elapsed|days?"
_NOISE_WORDS = r"sig\w*|err\w*|std\w*|unc\w*|temp\w*"
_PART = re.compile(r"(.*?)_?([xyzwcs0-4])")
_EARLIEST_UNIX_S, _LATEST_UNIX_S = 6e8, 2.6e9  # 1989 to 2052
_NO_UNIT = "?"


def describe(path: FilePath) -> Description | None:
    """The table's size and span, and a `[[fit.telemetry]]` entry for it; None if it is no table."""
    try:
        table = open_table(path)
    except InputError as error:
        if ", line " in str(error):  # it is a table, with a fault
            raise
        return None
    if len(table.headers) < 2:
        return None
    numeric = [name for name in table.headers if name and _holds_numbers(table, name)]
    clock = TimeColumns(table)
    # Like a fit, this reads only the columns that it has a use for.
    conversions = {
        n: _conversion(table, n, SECONDS)
        for n in numeric
        if _has_word(n, _TIME_WORDS) and not clock.name
    }
    for quantity, observable in OBSERVABLES.items():
        for name in itertools.chain.from_iterable(_groups(quantity, numeric)):
            if name not in conversions or observable.factor(table.unit_of(name)):
                conversions[name] = _conversion(table, name, observable.units)
    numeric = [name for name in numeric if name in conversions]
    rows = table.read(
        numbers=numeric, texts=clock.columns, blank_allowed=numeric, conversions=conversions
    )
    numeric = [name for name in numeric if np.isfinite(rows[name]).any()]
    file = json.dumps(Path(table.path).as_posix(), ensure_ascii=False)
    lines = ["[[fit.telemetry]]", f"file = {file}"]
    times = clock.instants(rows) if clock.name else None
    if times is None:
        line, times = _time_line(table, rows, numeric)
        lines.append(line)
    lines += _quantity_lines(table, rows, numeric)
    return Description(
        format="table",
        objects=[],
        start=None if times is None else times.min(),
        stop=None if times is None else times.max(),
        frame="not stated",
        time_system="UTC",
        details={"rows": f"{len(rows):,}", "columns": ", ".join(table.headers)},
        advice=["# For a fit. This is guessed from names and sizes: check each line.", *lines],
    )


def _holds_numbers(table: Table, name: str) -> bool:
    """Whether most of its first cells do. Reading it then names any that does not."""
    cells = [cell for cell in table.first_cells(name) if not is_missing(cell) and cell[0] != "#"]
    return table.headers.count(name) == 1 and 2 * sum(map(is_quantity, cells)) >= len(cells)


def _conversion(table: Table, name: str, units: Mapping[str, float]) -> Conversion:
    """To the unit in a column's name, or else to the first that it states."""
    endings = [unit for unit in units if column_key(name).endswith(f"_{column_key(unit)}")]
    factors = {unit_key(unit): factor for unit, factor in units.items()}
    own = unit_key(max(endings, key=len, default=table.unit_of(name)))
    return conversion(units, factors[own]) if own in factors else lambda unit: 1.0


def _has_word(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in _words(name))


def _words(name: str) -> list[str]:
    return column_key(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)).split("_")


def _inline(**keys: Any) -> str:
    pairs = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())
    return f"{{ {', '.join(pairs)} }}"


def _time_line(table: Table, rows: Rows, numeric: list[str]) -> tuple[str, Any]:
    for name in (name for name in numeric if _has_word(name, _TIME_WORDS)):
        values = rows[name][np.isfinite(rows[name])]
        middle = np.median(values)
        has_own_epoch = _has_word(name, "gps|met|obt|elapsed|since")
        for origin, zero in UNIX_EPOCH_DAY.items():
            if -4000 < middle - zero < 30000 and _has_word(name, "m?jd|days?|epoch|date"):
                line = f"time = {_inline(column=name, format=origin)}"
                return line, counted_instants(values, origin)
        for unit in ("s", "ms", "us", "ns"):
            if not has_own_epoch and _EARLIEST_UNIX_S < middle * SECONDS[unit] < _LATEST_UNIX_S:
                line = f"time = {_inline(column=name, format='unix', unit=unit)}"
                return line, counted_instants(values * SECONDS[unit], "unix")
        unit = next((u for u in SECONDS if _has_word(name, f"{u}|{u}s")), _NO_UNIT)
        if (stated := unit_key(table.unit_of(name))) in SECONDS:
            unit = stated
        line = f"time = {_inline(column=name, format='count', unit=unit)}"
        return f"{line}  # add its epoch, unless it counts from the start", None
    return f"time = {_inline(column=_NO_UNIT, format=_NO_UNIT)}", None


def _unit(quantity: str, name: str) -> tuple[str, str]:
    """The unit that a name ends in, and the name without it."""
    key = "_".join(_words(name))
    for unit in sorted(OBSERVABLES[quantity].units, key=len, reverse=True):
        if key.endswith(ending := f"_{column_key(unit)}"):
            return unit.replace("_", "/"), key.removesuffix(ending)
    return _NO_UNIT, key


def _groups(quantity: str, names: list[str]) -> Iterator[list[str]]:
    """Columns that differ only in their axis, in Polhode's order as far as their names tell."""
    width, keywords = OBSERVABLES[quantity].width, OBSERVABLES[quantity].keywords
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        stem = _unit(quantity, name)[1]
        turned = re.sub(r"^([xyz])_(.*[^xyz])$", r"\2_\1", stem)
        parts = _PART.fullmatch(turned) if width > 1 else None
        stem, part = parts.groups() if parts else (stem, "")
        if _has_word(stem, keywords) and not _has_word(stem, _NOISE_WORDS):
            found[stem][part] = name
    for members in found.values():
        if len(members) == width:
            yield [members[part] for part in sorted(members, key="01234xyzwcs".find)]


def _quantity_lines(table: Table, rows: Rows, numeric: list[str]) -> Iterator[str]:
    left, spin_chosen = list(numeric), False
    # "spin" is a word in the names of other quantities too, so the spin rate chooses last.
    sensors = sorted(SENSORS.values(), key=lambda s: (not s.needs_phase, s.name == "spin_rate"))
    for sensor, quantity in ((each, key) for each in sensors for key in each.observables):
        groups = list(_groups(quantity, left))
        left = [name for name in left if not any(name in group for group in groups)]
        groups = [each for each in groups if np.nanmax(np.abs(rows.stack(*each))) > 0]
        groups.sort(key=lambda each: not _has_word(each[0], r"gyr\w*"))
        for index, columns in enumerate(groups):
            size = np.nanmedian(np.linalg.norm(np.nan_to_num(rows.stack(*columns)), axis=1))
            unit = _unit(quantity, columns[0])[0]
            if unit == _NO_UNIT and OBSERVABLES[quantity].factor(table.unit_of(columns[0])):
                unit = unit_key(table.unit_of(columns[0])).replace("_", "/")
            keys: dict[str, Any] = {"columns": columns, "unit": unit}
            remark = f"typical size {size:.3g}"
            if quantity == "quaternion":
                del keys["unit"]
                remark = "the scalar must come last, and the frame be GCRS"
            elif keys["unit"] == _NO_UNIT:
                remark = f"give the unit; {remark}"
            line = f"{quantity} = {_inline(**keys)}  # {remark}"
            is_spin = sensor.spin_deg_s is not None
            # Following the phase needs an orbit or an attitude, which a first fit seldom has.
            if index or sensor.needs_phase or (is_spin and spin_chosen):
                line = f"# {line}"
            spin_chosen |= is_spin
            yield line
