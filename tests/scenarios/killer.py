"""Runs `polhode run SCENARIO -o OUTPUT` and kills it, once for each delay on standard input.

The runs are forked from a process that has done the imports, which would otherwise be nearly all
of each one's time. A delay counts from the run's first file; the reply is how long the run lived.
"""

import os
import signal
import sys
import time
from pathlib import Path

from polhode_scenarios import cli
from polhode_scenarios.cli.app import invoke
from tests.scenarios import toy

toy.register_with_frequent_checkpoints()
scenario, output, chunk_cases = sys.argv[1:]
arguments = ["run", scenario, "-o", output, "--chunk-cases", chunk_cases, "--workers", "2"]
replies, sys.stdout = sys.stdout, sys.stderr
assert invoke(arguments) == 0
print(0, file=replies, flush=True)

for line in sys.stdin:
    if not (child := os.fork()):
        sys.argv[1:] = arguments
        cli.main()
    begun = float("inf")
    while not os.waitpid(child, os.WNOHANG)[0]:
        if Path(f"{output}.unfinished").exists():
            begun = min(begun, time.monotonic())
        if time.monotonic() - begun >= float(line):
            os.kill(child, signal.SIGKILL)
        time.sleep(0.001)
    print(max(time.monotonic() - begun, 0), file=replies, flush=True)
