"""Runs jobs in other programs, in the environment that `make bench` installs them into."""

import json
import os
import subprocess
from pathlib import Path

import pytest


def run(peer, jobs):
    """The answer to each job, with the seconds that the peer spent integrating."""
    python = os.environ.get("POLHODE_PEERS_PYTHON")
    if not python:
        pytest.skip("POLHODE_PEERS_PYTHON is not set; `make bench` installs the peers")
    script = Path(__file__).with_name(f"run_{peer}.py")
    done = subprocess.run(
        [python, "-I", script], input=json.dumps(jobs), capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])
