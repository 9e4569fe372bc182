"""Whole processes, for the benchmarks of start-up and of memory."""

import os
import subprocess
import sys

POLHODE = (sys.executable, "-m", "polhode_scenarios")

# A child's peak memory starts at its parent's, so a small process stands between it and pytest.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def finish(*command, **environment):
    """Run a command, and give its seconds and its peak memory in bytes."""
    done = subprocess.run(
        [sys.executable, "-c", LAUNCHER, *map(str, command)],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    seconds, memory = map(float, done.stdout.split())
    return seconds, memory * (1 if sys.platform == "darwin" else 1024)
