"""The scenario reference page, from the JSON Schema."""

import json
from collections.abc import Iterator

from polhode_scenarios.analyses.schema.json_schema import Schema

_INTRODUCTION = """\
# Scenario reference

Every key of a scenario file. [Scenarios](reference/scenarios.md) says how files are put together.
A key with a unit ends in it, and a key marked ~ can be swept. `NAME` stands for a name of your own.
`make docs` writes this page with `polhode schema --markdown`.
"""
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "maximum": "≤", "exclusiveMaximum": "<"}
_TYPE_WORDS = {"string": "text", "boolean": "true or false", "object": "table"}


def reference_page(schema: Schema) -> str:
    lines = [_INTRODUCTION, "| analysis | needs | may have |", "|---|---|---|"]
    for analysis, tables in schema["x-tables-required"].items():
        lists = (", ".join(f"`{t}`" for t in tables if tables[t] == need) for need in (True, False))
        lines.append(f"| `{analysis}` | {' | '.join(lists)} |")
    lines += _section("Top level", "", schema, schema["$defs"], {})
    return "\n".join(lines)


def keys_by_table(schema: Schema) -> Iterator[tuple[str, list[str]]]:
    """Where each table stands, such as `spacecraft.booms.NAME`, and its keys."""
    pending = [("", schema)]
    for place, table in pending:
        yield place, list(table["properties"])
        for name, key in table["properties"].items():
            inner = _tables_in(f"{place}.{name}".removeprefix("."), key)
            pending += [(path, schema["$defs"][reference]) for path, reference in inner]


def _section(
    title: str, path: str, table: Schema, definitions: Schema, seen: dict[str, str]
) -> Iterator[str]:
    yield from ["", f"## {title}", ""]
    if "description" in table:
        yield from [table["description"], ""]
    yield from ["| key | value | default | meaning |", "|---|---|---|---|"]
    inner = []
    for name, key in table["properties"].items():
        default = (
            f"`{json.dumps(key['default'])}`" if "default" in key and "$ref" not in key else ""
        )
        meaning = key.get("description", "").replace("|", "\\|")
        for place, reference in _tables_in(path + name, key):
            if reference not in seen:
                seen[reference] = place
                inner.append((place, definitions[reference]))
            first = seen[reference]
            if place not in (first, f"{first}[]") and f"`{first}`" not in meaning:
                meaning += f" Its keys are those of `{first}`."
        cells = [
            f"`{name}` ~" if "x-sweepable" in key else f"`{name}`",
            _value(key),
            "required" if "x-required" in key else default,
            meaning.strip(),
        ]
        yield f"| {' | '.join(cells)} |"
    places = [place for place, _ in inner]
    for place, member in inner:
        keys = member["properties"]
        selectors = [
            name for name in ("model", "shape") if name in keys and places.count(place) > 1
        ]
        kinds = [f" with {name} = {_value(keys[name])}" for name in selectors]
        if not kinds and places.count(place) > 1:  # its forms differ by their keys alone
            kinds = [f" with `{next(iter(keys))}`"]
        yield from _section(f"`{place}`{''.join(kinds)}", f"{place}.", member, definitions, seen)


def _tables_in(place: str, key: Schema) -> Iterator[tuple[str, str]]:
    """The tables that a key can hold, at any depth of lists and names, and where each stands."""
    if "$ref" in key:
        yield place, key["$ref"].rpartition("/")[2]
    for choice in key.get("anyOf", ()):
        yield from _tables_in(place, choice)
    for keyword, step in (("items", "[]"), ("additionalProperties", ".NAME")):
        if isinstance(key.get(keyword), dict):
            yield from _tables_in(place + step, key[keyword])


def _value(key: Schema) -> str:
    if choices := key.get("anyOf", ()):
        return " or ".join(dict.fromkeys(map(_value, choices)))
    if options := key.get("enum", [key["const"]] if "const" in key else None):
        return ", ".join(f"`{json.dumps(option)}`" for option in options)
    if "$ref" in key:
        return "table"
    if key.get("type") == "array":
        count = key.get("minItems") if key.get("minItems") == key.get("maxItems") else None
        item = _value(key.get("items") or next(iter(key.get("prefixItems", ())), {}))
        return f"{count} x {item}" if count else f"list of {item}"
    if isinstance(key.get("additionalProperties"), dict):
        return f"NAME = {_value(key['additionalProperties'])}"
    kind = "file" if key.get("format") == "path" else key.get("type", "value")
    bounds = ", ".join(f"{sign} {key[name]:.7g}" for name, sign in _BOUNDS.items() if name in key)
    return f"{_TYPE_WORDS.get(kind, kind)} {bounds}".strip()
