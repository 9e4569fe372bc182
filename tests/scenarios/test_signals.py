"""Signals at awkward moments: in a library, while compiling, and inside one long propagation."""

import os
import signal
from pathlib import Path

import pytest

from polhode_scenarios import run
from polhode_scenarios.store.checkpoints import Checkpoints
from polhode_scenarios.store.unfinished import Unfinished
from tests.scenarios.helpers import assert_identical

DEAF = {
    "a finaliser": """
class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
Doomed()
print("carried on")
""",
    "a bare except": """
try:
    signal.raise_signal(signal.SIGTERM)
except BaseException:
    time.sleep(3600)
""",
}
SIGNAL_AT_SECOND_SNAPSHOT = """
import os, sys, time
from polhode.attitude import run
from polhode_scenarios import cli
from polhode_scenarios.execution import threads

number, save, saves = int(sys.argv.pop()), threads.Checkpoints.save, []

def saving(*given):
    saves.append(save(*given))
    if len(saves) == 2:
        os.kill(os.getpid(), number)
        time.sleep(0.3)

threads.Checkpoints.save = saving
threads.CHECKPOINT_EVERY_S, threads.CHECKPOINT_SHARE = 0, float("inf")
run.REPORT_INTERVAL_S = 0
cli.main()
"""
LONG = {
    "direct": 'propagate = {method = "direct", duration_days = 2}',
    "averaged": """
orbit = {model = "kepler", perigee_km = 250, apogee_km = 2000, inclination_deg = 31}
atmosphere = {model = "exponential", density_kg_m3 = 2e-10, altitude_km = 200, scale_height_km = 35}
unset = ["propagate"]
propagate = {torques = ["aerodynamic"], spin_rate_deg_s = 140, duration_days = 100}
""",
}


@pytest.mark.parametrize("place", DEAF)
def test_a_swallowed_signal_still_ends_the_command(start, place):
    prelude = "import signal, time\nfrom polhode_scenarios.cli.signals import *\nstop_on_signals()"
    process = start("-c", prelude + DEAF[place])
    assert process.communicate(timeout=60) == ("", "polhode: stopped\n")
    assert process.returncode == 1


def test_a_first_run_says_what_it_compiles_and_can_be_stopped_there(start, tmp_path):
    arguments = ["-m", "polhode_scenarios", "run", "mms", "-o", tmp_path / "a.h5"]
    process = start(*arguments, env=os.environ | {"POLHODE_CACHE_DIR": str(tmp_path)})
    assert "compiling the kernel boom_equilibria" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert process.stderr.read().startswith("polhode: stopped")
    assert process.wait() == 1 and not (tmp_path / "a.h5").exists()


@pytest.mark.usefixtures("toy")
@pytest.mark.parametrize("method", LONG)
def test_one_long_propagation_carries_on_exactly(start, method):
    scenario, output = Path("a.toml").absolute(), Path("a.h5").absolute()
    scenario.write_text(f'extends = "tricom-1r"\n{LONG[method]}')
    unbroken, reached = run(scenario, "unbroken.h5"), [0.0]
    for number, status in (signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 1):
        process = start("-c", SIGNAL_AT_SECOND_SNAPSHOT, "run", scenario, "-o", output, int(number))
        assert process.wait() == status
        saved = Checkpoints(Unfinished(output).folder, unbroken.attrs["fingerprint"])
        reached.append(saved.fractions[range(1)])
    assert reached[0] < reached[1] < reached[2] < 1
    assert_identical(run(scenario, output), unbroken)
