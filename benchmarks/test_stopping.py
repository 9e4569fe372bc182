"""How long Ctrl-C takes to end a run, whatever the run is doing."""

import os
import signal
import subprocess
import time

import pytest

from benchmarks.processes import POLHODE, finish

LONG_SPIN = (
    "tricom-1r",
    "--set",
    "propagate.method=direct",
    "--set",
    "propagate.duration_days=3000",
)
RUNS = {
    "compiling": LONG_SPIN,
    "in one long propagation": LONG_SPIN,
    "in a boom sweep": ("mms-boom-break", "--set", "sweep.samples=2e7"),
}


def seconds_to_stop(command, after_s, environment):
    with subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.PIPE) as process:
        time.sleep(after_s)
        process.send_signal(signal.SIGINT)
        start = time.perf_counter()
        messages = process.communicate()[1].decode()
    assert process.returncode == 1 and "Traceback" not in messages, messages
    return time.perf_counter() - start


@pytest.mark.parametrize("doing", RUNS)
def test_ctrl_c(bench, quick, doing, tmp_path):
    scenario, *settings = RUNS[doing]
    start_up_s, _ = finish(*POLHODE, "run", scenario, "-o", tmp_path / "warm.h5")
    command = [*POLHODE, "run", scenario, *settings, "-o", tmp_path / "long.h5"]
    cache = {"POLHODE_CACHE_DIR": str(tmp_path / "empty-cache")} if doing == "compiling" else {}
    moments = [min(start_up_s, 2) + delay for delay in ([1] if quick else [0, 0.5, 1, 1.5])]
    slowest = max(seconds_to_stop(command, moment, cache) for moment in moments)
    for path in tmp_path.glob("*.unfinished/data"):  # gigabytes, which pytest would keep
        path.unlink()
    bench.figure(f"Ctrl-C {doing}: slowest answer", slowest, "s", at_most=2)
