"""Random valid scenarios of every analysis go through every verb, and open in other tools."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from polhode_scenarios import open_result
from polhode_scenarios.analyses import ANALYSES
from tests.scenarios.other_tools import assert_opens_everywhere
from tests.scenarios.random_scenarios import EPOCH, SWEEPS, random_output, random_scenario

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))]


@pytest.fixture
def through_every_verb(cli):
    def carry_out(*command, unless=()):
        status, _, said = cli(*command)
        assert status == 0 or (status == 2 and any(cause in said for cause in unless)), said
        assert "incomplete" not in said and "encountered in" not in said

    def check(name, tables):
        stored = f"{name}.h5"
        Path(f"{name}.toml").write_text(tomli_w.dumps(tables), "utf-8")
        carry_out("run", f"{name}.toml", "--workers", 1)
        result = open_result(stored)
        assert_opens_everywhere(stored)
        cases = result["case"].tolist()
        last = ("--case", cases[-1])
        carry_out("show", stored)
        carry_out("report", stored)
        carry_out("plot", stored, *last, "-o", f"{name}.pdf", unless=["nothing to draw"])
        carry_out("export", stored)
        with Path(f"{name}.csv").open(encoding="utf-8", newline="") as table:
            assert sorted({int(row["case"]) for row in csv.DictReader(table)}) == cases
        if "quaternion" in result:
            options = ("-o", f"{name}.aem", *last, "--epoch", EPOCH)
            causes = ["has no attitude", "output_step_s=", "needs the datasets", "is predictable"]
            carry_out("export", stored, *options, unless=causes)
        return result

    return check


@pytest.mark.parametrize("analysis", list(ANALYSES))
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_scenario(analysis, seed, through_every_verb):
    tables = random_scenario(analysis, seed)
    result = through_every_verb("whole", tables)
    if SWEEPS[seed % len(SWEEPS)] == "failing":
        assert result["status"].any()
    if seed % 2:
        through_every_verb("part", tables | {"output": random_output(result, seed)})


def test_a_doppler_estimate_from_a_file_is_exported(reference, cli):
    assert cli("run", reference / "doppler-cm.toml", "-o", "a.h5")[0] == 0
    assert cli("export", "a.h5")[0] == 0
    with Path("a.csv").open(encoding="utf-8") as table:
        (row,) = csv.DictReader(table)
    exported = [float(row[f"cm_m[{axis}]"]) for axis in range(3)]
    assert exported == open_result("a.h5")["cm_m"][0].tolist()


def test_the_truth_of_simulated_breaks_can_be_kept_alone(through_every_verb):
    tables = {
        "extends": "mms",
        "analysis": "locate-break",
        "locate_break": {"spin_axis_sigma_deg": 0.003, "simulate": {"break_m": 5.0}},
        "sweep": {"samples": 2},
        "output": {"keep": ["true_break_m", "error_m"]},
    }
    assert through_every_verb("a", tables)["true_break_m"].tolist() == [5.0, 5.0]


def test_a_summary_of_no_booms_is_blank(through_every_verb):
    reduce = {"boom_length_m": ["last", "max"]}
    body = {"mass_kg": 10.0, "inertia_kg_m2": np.diag([1.0, 1.2, 2.0]).tolist()}
    tables = {"analysis": "equilibrium", "spacecraft": {"body": body}, "output": {"reduce": reduce}}
    result = through_every_verb("a", tables)
    assert np.isnan([result["boom_length_m_last"], result["boom_length_m_max"]]).all()
