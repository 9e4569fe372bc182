import itertools
import subprocess
import sys
from pathlib import Path

import pytest

import polhode_scenarios
from polhode_scenarios.analyses import ANALYSES
from polhode_scenarios.cli.app import invoke
from tests.scenarios import toy as toy_module


@pytest.fixture
def toy(monkeypatch, tmp_path):
    """Runs the toy analysis on the given tables, in an empty current folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(ANALYSES, "toy", toy_module.TARGET)
    names = (f"toy-{number}.h5" for number in itertools.count())

    def run(tables=None, output=None, **options):
        tables = {"analysis": "toy", **(tables or {})}
        return polhode_scenarios.run(tables, output or next(names), **options)

    return run


@pytest.fixture
def cli(toy, capsys):
    """Carries out a command line in this process, and gives its status, output and messages."""

    def call(*arguments):
        status = invoke([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def start():
    """Starts Python processes that can import the toy analysis, and ends them after the test."""
    started = []

    def python(*arguments, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        command = [sys.executable, *map(str, arguments)]
        started.append(subprocess.Popen(command, cwd=Path(__file__).parents[2], **options))
        return started[-1]

    yield python
    for process in started:
        process.kill()
        process.communicate()
