"""Whole processes, for the benchmarks of start-up and of memory."""

import os
import subprocess
import sys
import time

POLHODE = (sys.executable, "-m", "polhode_scenarios")


def finish(*command, **environment):
    """Run a command, and give its seconds and its peak memory in bytes."""
    start = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)),
        env=os.environ | {name: str(value) for name, value in environment.items()},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )
    with process:
        messages = process.stderr.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, messages
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
