"""Benchmark tracking, on runs that the real harness saves."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import track
from benchmarks.runs import read_run

ROOT = Path(__file__).parents[1]
BENCHMARK = """
def test_figures(bench):
    bench.figure("gain", 10, at_least=8)
    bench.figure("cost", 2, at_most=3)
    bench.figure("time", 1, "s", better="lower")
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    (folder / "test_some.py").write_text(BENCHMARK)
    options = ["-p", "benchmarks.conftest", "--benchmark-autosave", "--benchmark-storage", folder]
    command = [sys.executable, "-m", "pytest", *options, folder / "test_some.py"]
    # pytest-benchmark saves nothing if it takes itself for a worker of xdist.
    alone = {name: value for name, value in os.environ.items() if "XDIST" not in name}
    subprocess.run(command, cwd=ROOT, env=alone, check=True)
    (path,) = folder.rglob("0001_*.json")
    return path


@pytest.fixture
def save(saved, tmp_path, monkeypatch):
    """Saves one more run, with the given figures changed."""
    monkeypatch.chdir(tmp_path)
    (folder := Path(".benchmarks")).mkdir()

    def add(lanes=8, quick=False, **values):
        run, number = json.loads(saved.read_text()), len(list(folder.iterdir())) + 1
        run |= {"datetime": f"2026-01-{number:02}", "quick": quick}
        run["commit_info"]["id"], run["machine_info"]["lanes"] = f"abc{number}" * 10, lanes
        for label, value in values.items():
            run["benchmarks"][0]["extra_info"][label]["value"] = value
        (folder / f"{number:04}_run.json").write_text(json.dumps(run))

    return add


def test_a_run_is_saved_with_its_commit_and_machine(saved):
    run = read_run(saved)
    head = subprocess.run(["git", "rev-parse", "HEAD"], cwd=ROOT, capture_output=True, text=True)
    assert head.returncode or run.commit.startswith(head.stdout[:10])
    assert "lanes" in run.machine and list(run.figures) == ["gain", "cost"]


@pytest.mark.parametrize(
    ("values", "flagged"),
    [
        ({"gain": 9, "cost": 2.2}, []),
        ({"gain": 30, "cost": 0}, []),
        ({"time": 5}, []),
        ({"gain": 7}, ["gain"]),
        ({"cost": 2.9}, ["cost"]),
        ({"gain": 0, "cost": float("nan")}, ["gain", "cost"]),
    ],
)
def test_only_a_worse_ratio_is_a_regression(save, capsys, values, flagged):
    save()
    save(**values)
    assert track.main(["compare"]) == bool(flagged)
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines if "REGRESSION" in line] == flagged


def test_which_runs_are_compared(save, capsys):
    save()
    save(gain=20, lanes=16)
    save(gain=20, quick=True)
    save()
    assert track.main(["compare"]) == 0 and "old: 0001" in capsys.readouterr().out
    assert track.main(["compare", "2", "abc4"]) == 1
    assert "machines differ" in capsys.readouterr().out
    assert track.main(["compare", "2", "--factor", "2.5"]) == 0
    assert track.main(["compare", "9"]) == 2 and "Saved:" in capsys.readouterr().err


def test_the_trend_catches_a_slow_decline(save, capsys):
    for gain in (10, 9, 8, 7):
        save(gain=gain)
    assert track.main(["compare"]) == 0
    assert track.main(["trend", "-o", "trend.png"]) == 1
    assert "REGRESSION: gain" in capsys.readouterr().out
    assert Path("trend.png").read_bytes().startswith(b"\x89PNG")
    assert track.main(["trend", "--match", "cost"]) == 0


def test_no_run_or_a_damaged_one_is_explained(save, capsys):
    assert track.main(["list"]) == 2 and "make bench" in capsys.readouterr().err
    Path(".benchmarks/0001_cut.json").write_text('{"machine')
    assert track.main(["list"]) == 2 and "0001_cut.json" in capsys.readouterr().err
