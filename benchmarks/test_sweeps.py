"""What the scenario layer adds to the kernels, and how it scales with cases and threads."""

import contextlib
import os
import time
import timeit
from functools import partial

import h5py
import pytest

from benchmarks.processes import POLHODE, finish
from polhode.mass import solver
from polhode_scenarios import run

VISCOSITIES = {"spacecraft.damper.viscosity_n_m_s": {"log_uniform": [1e-8, 1e-6]}}
LIMITS = {
    "limits.coning": {"dataset": "coning_deg", "max": 1.5},
    "limits.cm": {"dataset": "cm_m[0]", "min": -0.01, "max": 0.01},
}
COMPUTE_BOUND = {
    "analysis": "propagate",
    "extends": "tricom-1r",
    "unset": ["propagate"],
    "propagate": {
        "method": "direct",
        "duration_s": 7200,
        "output_step_s": 3600,
        "rate_deg_s": [17, 11, 600],
        "quaternion": [0, 0, 0, 1],
        "torques": [],
    },
}


@pytest.fixture
def output(tmp_path):
    yield tmp_path / "result.h5"
    for path in tmp_path.glob("*.h5"):  # gigabytes, which pytest would keep
        path.unlink()


@contextlib.contextmanager
def one_core():
    """Keep the writing thread from using a second core."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if cores:
        os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        if cores:
            os.sched_setaffinity(0, cores)


def boom_process(output, cases, *options):
    output.unlink(missing_ok=True)
    return finish(
        *POLHODE, "run", "mms-boom-break", "-o", output, "--set", f"sweep.samples={cases}", *options
    )


def test_a_million_boom_cases(bench, quick, output, monkeypatch):
    cases, kernel, rounds = 1000 if quick else 10**6, solver.boom_equilibria, []

    def timed_kernel(*arguments):
        start = time.thread_time()
        kernel(*arguments)
        rounds[-1] += time.thread_time() - start

    def sweep():
        rounds.append(0.0)
        return run("mms-boom-break", output, overrides={"sweep.samples": cases}, workers=1)

    def raw_write(durable):
        with h5py.File(output, "w") as file:
            file.update(arrays)
            file.flush()
            if durable:
                os.fsync(file.id.get_vfd_handle())

    _, memory = boom_process(output, cases)
    monkeypatch.setattr(solver, "boom_equilibria", timed_kernel)
    with h5py.File(output) as file:
        arrays = {name: item[()] for name, item in file.items()}

    def seconds(write):
        output.unlink()  # so that each write finds the page cache as the others do
        return timeit.timeit(write, number=1)

    writes = sweep, partial(raw_write, durable=False), partial(raw_write, durable=True)
    with one_core():
        by_turns = [[seconds(write) for write in writes] for _ in range(1 if quick else 6)]
    whole_s, cached_s, durable_s = map(min, zip(*by_turns, strict=True))
    kernel_s, label = min(rounds), "1e6 boom cases"
    bench.figure(
        f"{label}: time over kernel + raw write", whole_s / (kernel_s + cached_s), at_most=3
    )
    bench.figure(f"{label}: the same, both flushed to disk", whole_s / (kernel_s + durable_s))
    bench.figure(f"{label}: peak memory", memory / 1e6, "MB", at_most=500)
    parts = {"run": whole_s, "kernel": kernel_s, "raw write": cached_s, "flushed write": durable_s}
    for part, seconds in parts.items():
        bench.figure(f"{label}: {part}", seconds, "s")


def test_limits_on_a_million_boom_cases(bench, quick, output, monkeypatch):
    cases = {"sweep.samples": 1000 if quick else 10**6}

    def seconds(overrides):
        output.unlink(missing_ok=True)
        return timeit.timeit(lambda: run("mms-boom-break", output, overrides=overrides), number=1)

    def bare():
        with monkeypatch.context() as patched:
            patched.setattr("polhode_scenarios.running.summarise", lambda *_: [])
            patched.setattr("polhode_scenarios.execution.runner._finding", lambda *_: [])
            return seconds(cases)

    with one_core():
        by_turns = [
            (bare(), seconds(cases), seconds(cases | LIMITS)) for _ in range(1 if quick else 6)
        ]
    bare_s, plain_s, limits_s = map(min, zip(*by_turns, strict=True))
    label = "1e6 boom cases"
    bench.figure(f"{label}: with two limits over without", limits_s / plain_s, at_most=1.1)
    bench.figure(f"{label}: limits and the whole summary, over neither", limits_s / bare_s)
    command_s = min(boom_process(output, cases["sweep.samples"])[0] for _ in range(2))
    added = (limits_s - bare_s) / (command_s - plain_s + bare_s)
    bench.figure(f"{label}: the share that both add to the command", added, at_most=0.1)


@pytest.mark.parametrize(("name", "step_s"), [("tricom-1r", 0.1), ("mms-ringing", 1.0)])
def test_ten_times_the_outputs(bench, quick, output, name, step_s):
    def peaks(outputs):
        span = {"duration_days": outputs * step_s / 86400, "output_step_s": step_s}
        settings = (f"--set=propagate.{key}={value}" for key, value in span.items())
        running = finish(*POLHODE, "run", name, *settings, "-o", output, "--overwrite")[1]
        plotting = finish(*POLHODE, "plot", output, "-o", output.parent, "--overwrite")[1]
        return running, plotting

    outputs = 100 if quick else 100_000
    peaks(100)
    for verb, few, many in zip(("run", "plot"), peaks(outputs), peaks(10 * outputs), strict=True):
        bench.figure(f"{name}, 1e6 outputs over 1e5: memory of {verb}", many / few, at_most=1.2)


def test_ten_million_boom_cases(bench, quick, output):
    cases = 100 if quick else 10**6
    limit = "--set=limits.coning.dataset=coning_deg", "--set=limits.coning.max=1.5"
    boom_process(output, 100)
    (time_s, memory), (more_time_s, more_memory) = (
        boom_process(output, n, *limit) for n in (cases, 10 * cases)
    )
    bench.figure("1e7 boom cases: memory over that of 1e6", more_memory / memory, at_most=1.2)
    bench.figure("1e7 boom cases: time over that of 1e6", more_time_s / time_s, at_most=11)
    bench.figure("1e7 boom cases: whole process", more_time_s, "s")


def test_two_threads(bench, quick, output):
    tables = COMPUTE_BOUND | {"sweep": {"samples": 16 if quick else 2048, "random": VISCOSITIES}}

    def on(workers):
        start, busy = time.perf_counter(), time.process_time()
        run(tables, output, workers=workers, overwrite=True)
        return time.perf_counter() - start, time.process_time() - busy

    # By turns, so that a slow spell of the machine meets both. The best drops the warm-up.
    rounds = [(on(1), on(2)) for _ in range(1 if quick else 3)]
    (one_s, one_busy_s), (two_s, two_busy_s) = map(min, zip(*rounds, strict=True))
    bench.figure("attitude sweep: two threads over one", one_s / two_s, at_least=1.8)
    bench.figure("attitude sweep: cores kept busy by two threads", two_busy_s / two_s, "cores")
    bench.figure("attitude sweep: processor time, two threads over one", two_busy_s / one_busy_s)
    bench.figure("attitude sweep: one thread", one_s, "s")
