"""Hints for input errors whose cause lies outside the table at fault."""

import re

from polhode.core.errors import InputError
from polhode_scenarios.analyses.schema.json_schema import scenario_schema
from polhode_scenarios.analyses.schema.reference import keys_by_table
from polhode_scenarios.scenario.document import Document

_NAMED_TABLES = ("spacecraft.booms", "spacecraft.tanks")
_MOST_PLACES = 4


def with_hint(error: InputError, document: Document) -> InputError:
    """The error, with the likely cause if that is a misspelt name or a key in the wrong table."""
    table, _, name = error.key.rpartition(".")
    if error.problem == "is required" and table in document.added:
        parent, _, member = table.rpartition(".")
        if parent in _NAMED_TABLES:
            problem = f"is required, as {member} is not one of {', '.join(document.added[table])}"
            return InputError(problem, error.key)
    if "unknown key" not in error.problem:
        return error
    if error.key in document.tables and table:
        problem = (
            "is in quotation marks, which only swept, uncertain and fitted keys take; remove them"
        )
        return InputError(problem, f'"{error.key}"')
    if places := _places_of(name):
        hint = f"unknown key here; it belongs {' or '.join(places)}. Allowed here:"
        return InputError(re.sub("unknown key;.*?Allowed:", hint, error.problem), error.key)
    return error


def _places_of(name: str) -> list[str]:
    """The tables that have a key of this name, unless there are too many for that to help."""
    tables = [table for table, keys in keys_by_table(scenario_schema()) if name in keys]
    places = [f"in [{t}]" if t else "at the top, before any table" for t in dict.fromkeys(tables)]
    return places if len(places) <= _MOST_PLACES else []
