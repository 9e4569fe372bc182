"""A scenario as nested tables, before validation: its files and overrides laid over each other."""

import logging
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from polhode.core.errors import InputError
from polhode.core.file_names import legible
from polhode.core.keys import Steps, join_key, split_key, unknown_key, within
from polhode.formats.signatures import mistaken_format
from polhode.formats.text import file_error, read_text, shown
from polhode_scenarios.scenario.builtin import find_scenario
from polhode_scenarios.scenario.limits import MAX_EXTENDS_DEPTH, MAX_NESTING, MAX_SCENARIO_BYTES
from polhode_scenarios.scenario.swept_keys import unquoted

log = logging.getLogger("polhode.run")

_SWEPT_TABLES = (("sweep", "grid"), ("sweep", "random"))
_GRID_AXIS_KEYS = {"values", "range", "log_range", "count", "factor"}
_UNCERTAIN = ("uncertain",)
# Of each pair, the key that is given later replaces the other.
_PAIRS = (
    ("duration_s", "duration_days"),
    ("break_m", "break_fraction"),
    ("deployed_m", "deployed_fraction"),
)
_ALTERNATIVE = {key: other for pair in _PAIRS for key, other in (pair, pair[::-1])}
# The same for the initial state, in `[propagate]` alone.
_START_REPLACES = {
    "rate_deg_s": ("spin_rate_deg_s", "spin_period_s", "spin_axis"),
    "spin_rate_deg_s": ("rate_deg_s", "spin_period_s"),
    "spin_period_s": ("rate_deg_s", "spin_rate_deg_s"),
    "quaternion": ("ra_deg", "dec_deg"),
}


@dataclass
class Document:
    tables: dict[str, Any] = field(default_factory=dict)
    folders: dict[Steps, Path] = field(default_factory=dict)
    """The folder of the file that gave each value, which its paths are relative to."""
    files: list[Path] = field(default_factory=list)
    elements: dict[str, Any] = field(default_factory=dict)
    """Overrides such as `cm_m[2]`, which wait until the array's default is known."""
    own_tables: set[str] = field(default_factory=set)
    """The top-level keys that were not merely inherited."""
    samples_unused: bool = False
    """`sweep.samples` was given for draws that have since been taken out."""
    set_after_cases: set[Steps] = field(default_factory=set)
    """The values that were given in a layer above the one with `sweep.cases`."""
    added: dict[str, list[str]] = field(default_factory=dict)
    """For each key that a layer added to an inherited table, the names that were there before."""
    absolute_paths: set[Path] = field(default_factory=set)
    """The input files that were given by an absolute path, or by one from `~`."""

    def folder_of(self, steps: Steps) -> Path:
        prefixes = (steps[:length] for length in range(len(steps), 0, -1))
        return next((self.folders[key] for key in prefixes if key in self.folders), Path.cwd())

    def add(self, layer: Mapping[str, Any], folder: Path, chain: tuple[Path, ...] = ()) -> None:
        """Lay a file's tables on top, after those that it extends."""
        layer = dict(layer)
        if (parent := layer.pop("extends", None)) is not None:
            self._extend(parent, folder, chain)
        removed = layer.pop("unset", [])
        if not isinstance(removed, list) or not all(isinstance(key, str) for key in removed):
            raise InputError(f"= {removed!r}: must be a list of keys", "unset")
        for key in removed:
            self._unset(_steps(key))
        self.own_tables = set(layer)
        sweep = layer.pop("sweep", None)
        if isinstance(uncertain := layer.get("uncertain"), Mapping):
            layer["uncertain"] = dict(_flattened(uncertain, "random"))
        self._merge(self.tables, layer, (), folder)
        if sweep is not None:  # last, so that the layer's own plain values do not cancel it
            self._merge(self.tables, {"sweep": _with_flat_keys(sweep)}, (), folder)

    def add_file(self, path: Path, chain: tuple[Path, ...] = ()) -> None:
        self.files.append(path)
        self.add(_read_toml(path), path.absolute().parent, (*chain, path))

    def override(self, key: str, value: Any) -> None:
        """Set one dotted key, or remove it if the value is None."""
        if legible(key) != key:
            raise InputError("is not UTF-8 text; check the terminal's encoding", legible(key))
        steps = _steps(key)
        if value is None:
            self._unset(steps)
        elif any(isinstance(step, int) for step in steps):
            self._supersede(steps)
            self.folders[steps] = Path.cwd()
            self.elements[key] = value
        elif steps[0] in ("extends", "unset"):
            raise InputError("can be given only in a scenario file", key)
        else:
            for step in reversed(steps):
                value = {step: value}
            own_tables = self.own_tables
            self.add(value, Path.cwd())
            self.own_tables |= own_tables

    def _extend(self, parent: Any, folder: Path, chain: tuple[Path, ...]) -> None:
        parent = str(parent) if isinstance(parent, Path) else parent
        if not isinstance(parent, str):
            raise InputError(f"= {parent!r}: must name a file or a built-in scenario", "extends")
        try:
            path = find_scenario(parent, folder, chain[-1] if chain else None)
        except InputError as error:
            raise error.under("extends") from None
        route = " -> ".join(link.name for link in (*chain, path))
        if any(path.samefile(link) for link in chain):
            raise InputError(
                f"= {parent!r}: makes a cycle of files that extend each other: {route}", "extends"
            )
        if len(chain) > MAX_EXTENDS_DEPTH:
            raise InputError(
                f"goes deeper than the limit of {MAX_EXTENDS_DEPTH}: {route}", "extends"
            )
        self.add_file(path, chain)

    def _merge(self, lower: dict[str, Any], upper: Any, steps: Steps, folder: Path) -> None:
        if len(steps) > MAX_NESTING:
            raise InputError(f"has tables nested deeper than {MAX_NESTING}", join_key(steps[:3]))
        if "model" in upper and lower.get("model", upper["model"]) != upper["model"]:
            lower.clear()  # another model has other keys
        if steps == ("sweep",):
            for kind, table in _swept_tables(upper).items():
                for key in table:
                    self._stop_sweeping(split_key(key), but_in=kind)
            if "samples" in upper:
                self.samples_unused = False
            if "cases" in upper:
                self.set_after_cases.clear()
        inherited = list(lower)
        for name, value in upper.items():
            here = (*steps, name)
            if inherited and name not in inherited:
                self.added[join_key(here)] = inherited
            replaced = _START_REPLACES.get(name, ()) if steps == ("propagate",) else ()
            for other in (*replaced, _ALTERNATIVE.get(name, name)):
                if other not in upper:
                    lower.pop(other, None)
                    self._supersede((*steps, other))
            if isinstance(value, Mapping) and steps not in (*_SWEPT_TABLES, _UNCERTAIN):
                if not isinstance(lower.get(name), dict):
                    lower[name] = {}
                self._merge(lower[name], value, here, folder)
                continue
            if steps[:1] != ("sweep",):
                self._supersede(here)
            lower[name], self.folders[here] = value, folder

    def _supersede(self, steps: Steps) -> None:
        """A key that is given a value overrules what earlier layers said of it and its elements."""
        self._stop_sweeping(steps)
        self.set_after_cases.add(steps)
        self.elements = {k: v for k, v in self.elements.items() if not within(_steps(k), steps)}

    def _stop_sweeping(self, steps: Steps, but_in: str = "") -> None:
        """A key that is given anew is no longer swept as it was underneath."""
        for kind, table in _swept_tables(self.tables.get("sweep")).items():
            if kind == but_in:
                continue
            for key in [key for key in table if within(split_key(key), steps)]:
                del table[key]
                if not but_in:
                    log.info("%s is given a value, so it is no longer swept", key)
                self.samples_unused |= kind == "random"

    def _unset(self, steps: Steps) -> None:
        table = self.tables
        for depth, step in enumerate(steps):
            if not isinstance(table, dict) or step not in table:
                known = table if isinstance(table, dict) else ()
                problem = f"cannot be unset: {unknown_key(step, known)}"
                raise InputError(problem, join_key(steps[: depth + 1]))
            table = table.pop(str(step)) if depth == len(steps) - 1 else table[str(step)]
        self._stop_sweeping(steps)


def _steps(key: str) -> Steps:
    """A dotted key's steps. What follows a table of keys, such as `sweep.grid`, is one name."""
    key = unquoted(key).strip()
    for table in (*_SWEPT_TABLES, _UNCERTAIN, ("fit", "parameters")):
        if key.startswith(prefix := join_key(table) + "."):
            return (*table, key.removeprefix(prefix))
    return split_key(key)


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_SCENARIO_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise file_error(path, None, "has values nested too deeply") from None
    except ValueError as failure:
        if path.suffix != ".toml" and (mistake := mistaken_format(path, "a scenario in TOML")):
            raise mistake from None
        place = re.search(r"line (\d+)", str(failure))
        line = f": {shown(text.split(chr(10))[int(place[1]) - 1])}" if place else ""
        raise file_error(path, None, f"is not valid TOML: {failure}{line}") from None


def parse_override(setting: str) -> tuple[str, Any]:
    """`KEY=VALUE`, with the value in TOML. A bare word is text, and no value unsets the key."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not (key and equals):
        raise InputError(f"{setting!r}: must be KEY=VALUE", "--set")
    try:
        return key, tomllib.loads(f"value = {text}")["value"] if text else None
    except (ValueError, RecursionError):
        pass
    if text.startswith("[") and text.endswith("]"):  # a shell has eaten the quotation marks
        return key, [_number_or_text(word.strip()) for word in text[1:-1].split(",")]
    return key, _number_or_text(text)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)  # TOML does not allow .5 or 5.
    except ValueError:
        return text


def _with_flat_keys(sweep: Any) -> Any:
    """The table with whole dotted keys, which TOML splits into tables unless they are quoted."""
    flat = {kind: dict(_flattened(table, kind)) for kind, table in _swept_tables(sweep).items()}
    return dict(sweep) | flat if flat else sweep


def _swept_tables(sweep: Any) -> dict[str, Any]:
    """The tables `grid` and `random` of a `[sweep]` that has not been validated."""
    if not isinstance(sweep, Mapping):
        return {}
    return {kind: sweep[kind] for _, kind in _SWEPT_TABLES if isinstance(sweep.get(kind), Mapping)}


def _flattened(table: Mapping[str, Any], kind: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if depth > MAX_NESTING:
        raise InputError(f"has tables nested deeper than {MAX_NESTING}", f"sweep.{kind}")
    for name, value in table.items():
        inner = value.values() if isinstance(value, Mapping) else ()
        if kind == "grid":
            has_keys = bool(inner) and _GRID_AXIS_KEYS.isdisjoint(value)
        else:
            has_keys = bool(inner) and all(isinstance(item, Mapping) for item in inner)
        name = unquoted(name)
        if has_keys:
            yield from ((f"{name}.{key}", item) for key, item in _flattened(value, kind, depth + 1))
        else:
            yield name, value
