"""The JSON Schema, the reference page made from it, and the commands' help."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import jsonschema
import pytest

from polhode_scenarios.analyses.schema.json_schema import scenario_schema
from polhode_scenarios.analyses.schema.reference import reference_page
from polhode_scenarios.cli.commands import COMMANDS
from polhode_scenarios.scenario.builtin import builtin_paths
from tests.conftest import REFERENCE

FILES = [*builtin_paths().values(), *sorted(REFERENCE.glob("*.toml"))]


@pytest.fixture(scope="module")
def schema():
    return json.loads(json.dumps(scenario_schema(), allow_nan=False))


def complaints(schema, text):
    tables = json.loads(json.dumps(tomllib.loads(text), default=str))  # editors see dates as text
    return [error.message for error in jsonschema.Draft202012Validator(schema).iter_errors(tables)]


def test_the_schema_is_valid_and_describes_every_key(schema):
    jsonschema.Draft202012Validator.check_schema(schema)
    tables = {"": schema, **schema["$defs"]}
    keys = {f"{t}.{k}": key for t in tables for k, key in tables[t].get("properties", {}).items()}
    assert [name for name, key in keys.items() if not key.get("description")] == []


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_the_schema_accepts_real_files(schema, path):
    assert complaints(schema, path.read_text(encoding="utf-8")) == []


def test_the_schema_accepts_a_table_that_inherits_its_model(schema):
    assert complaints(schema, 'extends = "mms-doppler"\norbit.perigee_km = 900') == []


@pytest.mark.parametrize(
    "text",
    [
        "spacecraft.body.mas_kg = 1",
        "spacecraft.body.mass_kg = -1",
        "spacecraft.body.cm_m = [1, 2]",
        'orbit.model = "circle"',
        'propagate.torques = ["wind"]',
    ],
)
def test_the_schema_rejects_mistakes(schema, text):
    assert complaints(schema, text)


def test_the_reference_page_is_current(schema):
    page = (Path(__file__).parents[2] / "docs/scenario-reference.md").read_text(encoding="utf-8")
    current = page == reference_page(schema) + "\n"
    assert current, "docs/scenario-reference.md is out of date: run `make docs`"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_examples_with_real_options(cli, command):
    status, text, _ = cli(command, "--help")
    examples = re.findall(rf"^ +polhode {command}\b.*", text, re.M)
    assert status == 0 and examples
    listed = re.findall(r"-[\w-]+", text.partition("Options:")[2].partition("\n\n")[0])
    words = (word for example in examples for word in shlex.split(example))
    assert {word for word in words if re.fullmatch(r"--?[a-z-]+", word)} <= set(listed)
