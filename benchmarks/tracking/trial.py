"""Test the tracking itself: HEAD against itself, and against a copy with one slower kernel.

The arguments may name the workloads to be timed.
"""

import compileall
import shutil
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.commits import Sources, sources_of
from benchmarks.tracking import report, timing, workloads
from benchmarks.tracking.significance import flagged

COMPARISONS = 5
MODULE, KERNEL = "engine/polhode_engine/mass/equilibrium.py", "boom_equilibria"
AFFECTED = ["equilibrium"]
SLOWDOWN = f"""

import time

_original = {KERNEL}


def {KERNEL}(*arguments):
    start = time.thread_time()
    result = _original(*arguments)
    end = start + 1.2 * (time.thread_time() - start)
    while time.thread_time() < end:
        pass
    return result
"""


def with_slowdown(sources, folder):
    """A copy in which the kernel takes 20 % longer. Its engine differs, so it is compiled anew."""
    shutil.copytree(sources.folder, folder)
    with (folder / MODULE).open("a") as module:
        module.write(SLOWDOWN)
    compileall.compile_dir(folder, quiet=2)
    return Sources(folder)


def passes(old, new, names, expected):
    start_s, start_cpu_s = time.perf_counter(), workloads.cpu_s()
    changes = timing.compare(old, new, names)
    wall_s, cpu_s = time.perf_counter() - start_s, workloads.cpu_s() - start_cpu_s
    print(report.table(changes), f"{wall_s:.0f} s, and {cpu_s:.0f} s of processor time\n", sep="\n")
    return flagged(changes) == expected


def main(names):
    head = sources_of("HEAD")
    with tempfile.TemporaryDirectory() as scratch:
        slowed = with_slowdown(head, Path(scratch, "sources"))
        outcomes = [
            (passes(head, head, names, []), passes(head, slowed, names, AFFECTED))
            for _ in range(COMPARISONS)
        ]
    quiet, caught = map(sum, zip(*outcomes, strict=True))
    print(f"Against itself, nothing was flagged in {quiet} of {COMPARISONS} comparisons.")
    print(f"The slowdown, and nothing else, was flagged in {caught} of {COMPARISONS}.")
    return int(min(quiet, caught) < COMPARISONS)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(workloads.WORKLOADS)))
