"""Real processes, ended by SIGKILL."""

import random
import subprocess
from pathlib import Path

import pytest

from polhode_scenarios import open_result, run
from polhode_scenarios.store.unfinished import Unfinished
from tests.scenarios.helpers import assert_identical

BOOMS = 'extends = "mms-boom-break"\nsweep.samples = 6000'
SNAPSHOTS = 'analysis = "toy"\nsweep.samples = 32\nwalk = {steps = 25, pause_s = 0.002}'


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
