"""Scenarios with independently computed answers, through the installed command."""

import subprocess
import sys

import pytest

from tests.conftest import SHARED

NAMES = sorted(path.stem for path in (SHARED / "reference").glob("*.toml"))


@pytest.mark.parametrize("name", NAMES)
def test_reference_check_agrees(reference, name):
    command = [sys.executable, reference / "check", reference / f"{name}.toml"]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert checked.returncode == 0 and "1 of 1 agree" in checked.stdout, checked.stdout
