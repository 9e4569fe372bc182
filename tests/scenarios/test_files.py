"""Scenario files: extends, overrides, paths, and what bad ones are told."""

import hashlib
import json
from pathlib import Path

import pytest

from polhode_scenarios import run
from polhode_scenarios.execution.plan import load
from polhode_scenarios.scenario import limits
from polhode_scenarios.scenario.document import parse_override
from tests.scenarios.helpers import assert_identical

TOY = 'analysis = "toy"\n'
pytestmark = pytest.mark.usefixtures("toy")


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


def test_extends_merges_tables_and_keeps_paths_with_the_file_that_gave_them():
    write("base/offset.txt", "100")
    write("offset.txt", "-1")
    write("base/a.toml", TOY + 'rod = {length_m = 7, break_m = 1}\nwalk.offsets = "offset.txt"')
    result = run(write("b.toml", 'extends = "base/a.toml"\nrod.break_m = 2\nwalk.steps = 1'))
    assert (result.scenario["rod"]["length_m"], result["left_m"][0]) == (7, 2)
    assert result["walk_m"][0, 0] == pytest.approx(102, abs=1)
    recorded = json.loads(result.attrs["input_files"])["walk.offsets"]
    assert recorded["sha256"] == hashlib.sha256(b"100").hexdigest()


def test_a_layer_replaces_what_cannot_be_merged():
    write("a.toml", TOY + """walk.duration_days = 1
        rod.break_m = 1
        sweep.samples = 4
        sweep.random."rod.length_m".uniform = [5, 6]
        sweep.random."rod.cm_m[0]".uniform = [5, 6]""")  # fmt: skip
    plan = load(write("b.toml", """extends = "a.toml"
        unset = ["rod.break_m"]
        walk.duration_s = 5
        sweep.random."rod.length_m".normal = [5, 0.1]
        sweep.grid."rod.cm_m[0]" = [1, 2]"""))  # fmt: skip
    assert plan.scenario.walk.duration_days is None and plan.scenario.rod.break_m is None
    assert plan.cases.sweep.random["rod.length_m"].uniform is None
    assert (plan.cases.keys, plan.cases.count) == (["rod.cm_m[0]", "rod.length_m"], 8)


def test_setting_a_swept_key_pins_it(toy):
    sweep = {"samples": 50, "random": {"rod.break_m": {"uniform": [1, 2]}}}
    assert toy({"sweep": sweep}, overrides={"rod.break_m": 3})["left_m"].tolist() == [3]


def test_overrides_reach_elements_of_defaults_and_keys_of_the_grid(toy):
    settings = ["rod.cm_m[0]=2", 'sweep.grid."rod.break_m"=[1, 2]', "sweep.grid.rod.length_m=[5]"]
    result = toy(overrides=dict(map(parse_override, settings)))
    assert result["spread_m2"][:, 0, 2].tolist() == [2, 2]
    assert result.swept == ["rod.break_m", "rod.length_m"]


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e3", 1000), (".5", 0.5), ("xyz", "xyz"), ('"1"', "1"), ("[a, b]", ["a", "b"]), ("", None)],
)
def test_override_values(text, value):
    assert parse_override(f"a.b = {text}") == ("a.b", value)


def test_the_stored_scenario_gives_the_same_result(toy):
    sweep = {"samples": 9, "method": "random", "random": {"rod.break_m": {"uniform": [1, 2]}}}
    first = toy({"sweep": sweep, "output": {"keep": ["left_m"]}}, overrides={"rod.cm_m[1]": 4})
    assert_identical(first, run(write("again.toml", first.attrs["scenario"])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(encoding):
    Path("a.toml").write_bytes((TOY + "rod.length_m = 4 # für\r\n").encode(encoding))
    assert load("a.toml").scenario.rod.length_m == 4


RANDOM = 'sweep.samples = 4\nsweep.method = "random"\nsweep.random."rod.break_m" = '


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rod.lenght_m = 3", ["rod.lenght_m = 3", "did you mean length_m"]),
        ("[rood]", ["rood", "did you mean rod"]),
        ("rod.length_m = -1", ["rod.length_m = -1", "above 0"]),
        ("rod.length_m = nan", ["rod.length_m = nan", "finite"]),
        ("rod.length_m = [1, 2]", ["rod.length_m = [1.0, 2.0]", "[sweep.grid]"]),
        ("rod.break_m = 11", ["rod.break_m = 11", "at most 10"]),
        ('walk.offsets = "none.txt"', ["walk.offsets", "none.txt", "no such file"]),
        ("rod.length_m = 1,5", ["a.toml", "line 2", "1,5"]),
        ("x = " + "[" * 5000, ["nested too deeply"]),
        ("[rod" + ".a" * 100 + "]", ["nested deeper"]),
        ('extends = "a.toml"', ["cycle", "a.toml -> a.toml"]),
        ('extends = "nothing"', ["extends", "'nothing' is neither"]),
        ('unset = ["rod.x"]', ["cannot be unset"]),
        ("sweep = 3", ["sweep = 3", "table"]),
        ("sweep.samples = 1e15", ["sweep.samples", "1000000000"]),
        ("sweep.samples = 1_000_000_000\nsweep.grid.rod.break_m = [1, 2]", ["2,000,000,000 cases"]),
        ("walk.steps = 31_557_600_000_000", ["the result would take 252 TB", "10 TB"]),
        ("walk.steps = 1_000_000\nsweep.samples = 1e9", ["the result would take", "10 TB"]),
        ("sweep.grid.rod.break_m = [1, 11]", ["rod.break_m = 11", "at most 10"]),
        ("sweep.grid.rod.break_m = [1, nan]", ["rod.break_m", "nan"]),
        ("sweep.grid.rod.break_m = []", ["rod.break_m", "list of values"]),
        ("sweep.grid.rod.break_m = 1", ["rod.break_m = 1", "list"]),
        ("sweep.grid.rod.brake_m = [1]", ["did you mean break_m"]),
        ("sweep.grid.rod.cm_m = [1, 2, 3]", ["each 3 numbers"]),
        ('sweep.grid."rod.cm_m[3]" = [1]', ["rod.cm_m[3]", "no such element"]),
        ("sweep.grid.walk.steps = [1, 2]", ["walk.steps", "cannot be swept"]),
        ("sweep.grid.rod.colour_k = [1, 2]", ["rod.colour_k", "cannot change the result"]),
        ("sweep.random.rod.break_m.uniform = [0, 1]", ["sweep.samples", "required"]),
        (RANDOM + "{uniform = [0, 10.5]}", ["rod.break_m = 10.5", "at most 10"]),
        (RANDOM + "{uniform = [2, 1]}", ["low bound"]),
        (RANDOM + "{log_uniform = [0, 1]}", ["above 0"]),
        (RANDOM + "{normal = [1, 0]}", ["sigma"]),
        (RANDOM + "{normal = [20, 1]}", ["rod.break_m = 20"]),
        (RANDOM + "{choice = [1, 12]}", ["rod.break_m = 12"]),
        (RANDOM + "{gauss = [1, 2]}", ["gauss", "unknown key"]),
        (RANDOM + "{}", ["exactly one of"]),
        (RANDOM + "{uniform = [0, 1]}\nsweep.grid.rod.break_m = [1]", ["swept twice"]),
        ('output.keep = ["lefty_m"]', ["output.keep", "did you mean left_m"]),
        ('output.reduce.left_m = ["max"]', ["output.reduce.left_m", "not a series"]),
    ],
    ids=lambda value: value[:50] if isinstance(value, str) else "",
)
def test_bad_input_exits_2_with_its_cause_and_leaves_nothing(cli, text, expected):
    status, output, messages = cli("run", write("a.toml", TOY + text))
    assert (status, output) == (2, "")
    assert all(part in messages for part in expected), messages
    assert [path.name for path in Path().iterdir()] == ["a.toml"]


def test_extends_has_a_depth_limit(cli):
    write("0.toml", TOY)
    for level in range(1, limits.MAX_EXTENDS_DEPTH + 2):
        write(f"{level}.toml", f'extends = "{level - 1}.toml"')
    assert load(f"{limits.MAX_EXTENDS_DEPTH}.toml").analysis == "toy"
    assert "deeper than the limit" in cli("run", f"{level}.toml")[2]


def test_tables_of_other_analyses_are_passed_over_but_not_set(cli):
    write("a.toml", TOY + "propagate.duration_s = 3")
    status, _, messages = cli("run", "a.toml")
    assert status == 0 and "[propagate] is not read" in messages
    assert cli("run", "a.toml", "--overwrite", "--set", "propagate.duration_s=4")[0] == 2
