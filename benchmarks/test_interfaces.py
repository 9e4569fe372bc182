"""Every feature through every interface, on a small input and on one a hundred times larger.

The times are processor seconds. A command is a whole process, so it includes Python's start;
the rest are calls in a process that has made them before.
"""

import contextlib
import io
import os
import subprocess
import time
from functools import partial
from pathlib import Path

import pytest
import tomli_w

from benchmarks.features import FEATURES
from benchmarks.processes import POLHODE
from benchmarks.test_startup import bytecode  # noqa: F401 - a fixture that applies itself
from polhode_scenarios import open_result, run
from polhode_scenarios.cli.app import invoke
from polhode_scenarios.execution.plan import load
from polhode_scenarios.scenario.swept_keys import with_columns

SIZES = 1, 100
RESULTS = {"a sweep": "equilibrium", "a history": "limits"}
VIEWS = {
    "show": "show a.h5",
    "plot": "plot a.h5 -o figures --overwrite",
    "report": "report a.h5 --overwrite",
    "export": "export a.h5 -o a.csv --overwrite",
    "compare": "compare a.h5 b.h5 -o figures --overwrite",
    "inspect": "inspect a.csv",
    "open_result": lambda: open_result("a.h5"),
    "to_dataframe": lambda: open_result("a.h5").to_dataframe(),
}


def cpu_s(function):
    def used():
        times = os.times()
        return time.process_time() + times.children_user + times.children_system

    start = used()
    function()
    return used() - start


def in_process(line):
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as log,
    ):
        assert invoke(line.split()) == 0, log.getvalue()


def as_process(line):
    done = subprocess.run([*POLHODE, *line.split()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def succeeding(function, *arguments, **options):
    assert not function(*arguments, **options)["status"].any()


def scenarios(feature, size):
    """The scenario for the function and the command, and the one for the sweep."""
    single, in_cases = feature.scenario(size), feature.grows == "cases"
    drawn = {key: {"uniform": bounds} for key, bounds in feature.swept.items()}
    swept = single | {
        "sweep": {"samples": feature.cases * (size if in_cases else 1), "random": drawn}
    }
    return swept if in_cases else single, swept


def interfaces(feature, size, command):
    own, swept = scenarios(feature, size)
    plan, name = load(own), f"size-{size}.toml"
    inputs = with_columns(plan.scenario, plan.cases.columns(0, plan.cases.count))
    Path(name).write_text(tomli_w.dumps(own))
    return {
        "function": partial(succeeding, feature.function, inputs),
        "sweep": partial(succeeding, run, swept, "sweep.h5", overwrite=True),
        "command": partial(command, f"run {name} --overwrite"),
    }


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cell(seconds):
    return ", ".join(f"{each:.3f}" if each < 0.1 else f"{each:.2f}" for each in seconds)


@pytest.mark.parametrize("name", FEATURES)
def test_feature(bench, quick, rows, name):
    feature = FEATURES[name]
    if quick:
        interfaces(feature, 1, in_process)["command" if feature.grows == "samples" else "sweep"]()
        return
    small, large = (interfaces(feature, size, as_process) for size in SIZES)
    small["function"](), small["sweep"]()  # to compile
    if feature.grows != "samples":  # for another method's kernel, and for memory that is new
        large["function"]()
    times = {way: [cpu_s(small[way]), cpu_s(large[way])] for way in small}
    cases = f"{feature.cases:,}" + (
        f", {100 * feature.cases:,}" if feature.grows == "cases" else ""
    )
    heading = "feature", "what grows", "cases in the sweep", *(f"{way} (s)" for way in times)
    rows.setdefault(heading, []).append([name, feature.grows, cases, *map(cell, times.values())])
    function = times["function"]
    bench.figure(
        f"{name}: 100 times the input, over the small one", function[1] / function[0], at_most=100
    )
    for way in "sweep", "command":
        bench.figure(f"{name}: {way} over function", times[way][1] / function[1], better="lower")


@pytest.mark.parametrize("kind", RESULTS)
def test_views(bench, quick, rows, kind):
    """All are called in this process, so add the start of a command to each."""
    if quick and kind == "a sweep":
        pytest.skip("a history tries every view")
    times = {}
    for size in [1] if quick else [1, *SIZES]:  # the first loads the libraries
        scenario = scenarios(FEATURES[RESULTS[kind]], size)[0]
        run(scenario, "b.h5", overrides={"spacecraft.body.mass_kg": 200.0}, overwrite=True)
        calls = {"run": partial(run, scenario, "a.h5", overwrite=True), **VIEWS}
        for view, call in calls.items():
            seconds = cpu_s(call if callable(call) else partial(in_process, call))
            times.setdefault(view, {})[size] = seconds
    heading = "result", *(f"`{view}`" for view in times)
    rows.setdefault(heading, []).append([kind, *(cell(each.values()) for each in times.values())])
    for view in VIEWS:
        ratio = times[view][size] / times["run"][size]
        bench.figure(f"{view} of {kind}, over its run", ratio, better="lower")


def test_csv_export(bench, quick, release):
    def export_s(cpu_s, name):
        samples = f"sweep.samples={1000 if quick else 500_000}"
        cpu_s(*POLHODE[1:], "run", "mms-boom-break", "--set", samples, "-o", f"{name}.h5")
        return cpu_s(*POLHODE[1:], "export", f"{name}.h5")

    ours_s = export_s(release.ours_cpu_s, "ours")
    if not quick:
        ratio = ours_s / export_s(release.cpu_s, "release")
        bench.figure("CSV export of half a million cases, over the release's", ratio, at_most=0.25)
