"""The JSON Schema of scenario files, from the models and their attribute docstrings."""

import ast
import collections
import functools
import inspect
import itertools
import textwrap
from typing import Any, Literal

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from polhode.core.model import Model
from polhode.core.quantity import quantity_of
from polhode.estimation.uncertain import Distribution
from polhode.user_torques.definition import UserTorque
from polhode_scenarios.analyses import ANALYSES, scenario_class
from polhode_scenarios.scenario.exceedance import Limit
from polhode_scenarios.scenario.outputs import Output
from polhode_scenarios.sweep.settings import Sweep

Schema = dict[str, Any]


class _OwnKeys(Model):
    extends: str | None = None
    """A file or a built-in scenario from which this one inherits its tables."""
    unset: list[str] | None = None
    """Dotted keys to remove from what is inherited."""
    sweep: Sweep | None = None
    """Many cases from one scenario."""
    uncertain: dict[str, Distribution] | None = None
    """The distribution of each dotted key that is not known exactly. It is the prior of `fit` and
    `locate-break`; other analyses draw from it if they have `sweep.samples`."""
    limits: dict[str, Limit] | None = None
    """By name, the ranges that datasets must stay in. The result says which cases break them."""
    output: Output | None = None
    """What to store."""


@functools.cache
def _attribute_docstrings(model: type) -> dict[str, str]:
    """Read here, since having pydantic parse the sources would slow every start."""
    found = {}
    for base in reversed(model.__mro__[: model.__mro__.index(Model)]):
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        for pair in itertools.pairwise(getattr(definition, "body", ())):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[name] = " ".join(text.split())
    return found


class _ForToml(GenerateJsonSchema):
    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}  # noqa: RUF012

    def sort(self, value: Any, parent_key: str | None = None) -> Any:
        return value

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])  # TOML has no null

    def tagged_union_schema(self, schema: Any) -> Schema:
        # A table that inherits its tag may fit several members, which oneOf would reject.
        return {"anyOf": super().tagged_union_schema(schema)["oneOf"]}

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        return {}

    def model_schema(self, schema: Any) -> Schema:
        table, model = super().model_schema(schema), schema["cls"]
        # Any key may be inherited or may have its table's default, so a file need not have it.
        required = table.pop("required", ())
        for name, key in table["properties"].items():
            if key.get("default", "") is None:
                del key["default"]
            if text := _attribute_docstrings(model).get(name):
                key["description"] = text
            marker = quantity_of(model.model_fields[name])
            marks = {
                "x-required": name in required,
                "x-sweepable": marker,
            }
            key.update({mark: True for mark, applies in marks.items() if applies})
        return table


def scenario_schema() -> Schema:
    models: dict[str, type[Model]] = {"": _OwnKeys}
    models |= {analysis: scenario_class(analysis) for analysis in ANALYSES}
    mode: Literal["validation"] = "validation"
    references, collected = models_json_schema(
        [(model, mode) for model in models.values()], schema_generator=_ForToml
    )
    definitions = collected["$defs"]
    del definitions[UserTorque.__name__]  # no file can hold one
    for table in definitions.values():
        if "description" in table:
            table["description"] = " ".join(table["description"].partition("\n\n")[0].split())
    keys: Schema = {"analysis": {"enum": list(ANALYSES), "description": "What to compute."}}
    readers = {}
    meanings: dict[str, dict[str, list[str]]] = collections.defaultdict(dict)
    for analysis, model in models.items():
        tables = definitions.pop(references[model, mode]["$ref"].rpartition("/")[2])["properties"]
        readers[analysis] = {name: key.pop("x-required", False) for name, key in tables.items()}
        for name, key in tables.items():
            key.pop("default", None)
            keys.setdefault(name, key)
            meanings[name].setdefault(key.get("description", ""), []).append(analysis)
    del readers[""]
    for name, texts in meanings.items():
        if len(texts) > 1:
            sentences = (
                text if analyses == [""] else f"For {', '.join(analyses)}: {text}"
                for text, analyses in texts.items()
            )
            keys[name]["description"] = " ".join(sentences)
    return {
        "$schema": _ForToml.schema_dialect,
        "title": "Polhode scenario",
        "type": "object",
        "properties": keys,
        "additionalProperties": False,
        "x-tables-required": readers,
        "$defs": definitions,
    }
