"""Times the workloads on two sets of sources, by turns."""

import contextlib
import json
import os
import random
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.tracking import workloads
from benchmarks.tracking.significance import until_decided

# In each round a workload gets this many pairs of timings, or fewer if they use up the seconds.
MOST_PAIRS, WORKLOAD_BUDGET_S = 8, 0.3

# The idle threads of a numerical library spin, which would count as processor time.
ONE_THREAD = {"OMP_NUM_THREADS": 1, "OPENBLAS_NUM_THREADS": 1, "MKL_NUM_THREADS": 1}
# The cost of fresh pages depends on the rest of the machine, so the allocator keeps what it has.
STEADY_MEMORY = {
    "MALLOC_MMAP_MAX_": 0,
    "MALLOC_TRIM_THRESHOLD_": 2**30,
    "NUMPY_MADVISE_HUGEPAGE": 0,
}


@contextlib.contextmanager
def worker(sources):
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", workloads.__file__],
            env=sources.environment(**ONE_THREAD, **STEADY_MEMORY),
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def ask(process, *names):
    process.stdin.writelines(f"{name}\n" for name in names)
    process.stdin.flush()


def answer(process):
    """Seconds, or the text of an error."""
    line = process.stdout.readline()
    if not line:
        raise ChildProcessError(f"a timing process ended with status {process.wait()}")
    return json.loads(line)


def share_a_core(processes):
    """The cores of a shared machine differ in speed from moment to moment."""
    if hasattr(os, "sched_setaffinity"):
        core = random.choice(list(os.sched_getaffinity(0)))
        for process in processes:
            os.sched_setaffinity(process.pid, {core})


def record_errors(change, answers):
    change.old_error, change.new_error = (a if isinstance(a, str) else None for a in answers)


def time_pairs(processes, name, change):
    pairs, order = [], random.sample([0, 1], 2)
    while len(pairs) < MOST_PAIRS and sum(map(sum, pairs)) < WORKLOAD_BUDGET_S:
        pair = [None, None]
        for side in order:
            ask(processes[side], name)
            pair[side] = answer(processes[side])
        record_errors(change, pair)
        if change.failed:
            return
        pairs.append(pair)
        order.reverse()
    change.rounds.append(pairs)


def add_round(old, new, changes):
    print(f"Timing {len(changes)} of the workloads in two new processes", file=sys.stderr)
    names = random.sample(list(changes), len(changes))
    warmed = [name for name in names if name not in workloads.WHOLE_PROCESSES]
    with worker(old) as old_process, worker(new) as new_process:
        processes = old_process, new_process
        # The first call compiles or loads the kernels. It is not counted, so both may run at once.
        for process in processes:
            ask(process, *warmed)
        for name in warmed:
            record_errors(changes[name], [answer(process) for process in processes])
        share_a_core(processes)
        for name in names:
            if not changes[name].failed:
                time_pairs(processes, name, changes[name])


def compare(old, new, names=tuple(workloads.WORKLOADS)):
    """The change in each workload from the sources `old` to the sources `new`."""
    return until_decided(names, partial(add_round, old, new))
