"""Real processes, ended by SIGKILL."""

import random
import subprocess
import time
from pathlib import Path

import pytest

from polhode_scenarios import open_result, run
from polhode_scenarios.store.checkpoints import load_arrays
from polhode_scenarios.store.unfinished import Unfinished
from tests.scenarios.helpers import assert_identical

BOOMS = 'extends = "mms-boom-break"\nsweep.samples = 6000'
SNAPSHOTS = 'analysis = "toy"\nsweep.samples = 32\nwalk = {steps = 25, pause_s = 0.002}'
# The booms are frozen, swing from the impulse on, and are frozen again once they have settled.
LEGS = """
extends = "mms"
analysis = "propagate"
spacecraft.hinge_damping_n_m_s = 3.0
orbit = {model = "kepler", perigee_km = 2000, apogee_km = 2100, inclination_deg = 28}
[propagate]
spin_rate_deg_s = 60
duration_days = 3000
torques = ["gravity-gradient"]
events.hit = {time_s = 1e5, angular_impulse_n_m_s = [30.0, 0, 0]}
error_cases = 0
"""
OFTEN_SAVED = """
from polhode.attitude import driver, run
from polhode_scenarios.cli import main
from tests.scenarios.toy import register_with_frequent_checkpoints

run.REPORT_INTERVAL_S, driver._DIRECT_STEPS = 0.0, 2000
register_with_frequent_checkpoints()
main()
"""


@pytest.mark.usefixtures("toy")
@pytest.mark.parametrize(("text", "chunk"), [(BOOMS, 96), (SNAPSHOTS, 8)], ids=["booms", "toy"])
def test_twenty_kills_at_seeded_random_moments(start, text, chunk):
    scenario, output = Path("a.toml").absolute(), Path("a.h5").absolute()
    scenario.write_text(text)
    options = {"stdin": subprocess.PIPE, "stderr": None}
    killer = start("-m", "tests.scenarios.killer", scenario, output, chunk, **options)
    assert killer.stdout.readline()
    unbroken = open_result(output.rename("unbroken.h5"))

    def run_for(seconds):
        print(seconds, file=killer.stdin, flush=True)
        return float(killer.stdout.readline())

    length_s, generator, kills, with_work = run_for(600), random.Random(7), 0, 0
    while kills < 20:
        output.unlink()
        run_for(generator.uniform(0, length_s))
        if output.exists():  # too late, but a file with the final name must be complete
            Unfinished(output).remove()
            length_s *= 0.9
        else:
            kills, with_work = kills + 1, with_work + Unfinished(output).holds_work()
            run(scenario, output)
        assert_identical(open_result(output), unbroken)
    assert with_work


@pytest.mark.slow
def test_kills_after_an_event_and_after_a_handover(start, tmp_path):
    scenario, output = tmp_path / "a.toml", tmp_path / "a.h5"
    scenario.write_text(LEGS)
    unbroken = run(scenario, tmp_path / "unbroken.h5")
    assert 1e5 < unbroken["settled_from_s"][0] < 1e7

    def legs_saved():
        paths = Unfinished(output).folder.glob("checkpoint-*.npz")
        saved = [item for path in paths for item in load_arrays(path)[0].items()]
        return sum(len(array) for name, array in saved if name.endswith("configurations"))

    for legs in 2, 3:
        process = start("-c", OFTEN_SAVED, "run", scenario, "-o", output)
        while process.poll() is None and legs_saved() < legs:
            time.sleep(0.02)
        process.kill()
        process.wait()
        assert legs_saved() == legs and not output.exists()
    assert_identical(run(scenario, output), unbroken)
