"""Which cases a sweep makes, and that they reach the analysis."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from polhode import InputError, Status
from polhode_scenarios.sweep.cases import Cases
from polhode_scenarios.sweep.sampling import BLOCK
from polhode_scenarios.sweep.settings import Sweep
from tests.scenarios.helpers import assert_identical
from tests.scenarios.toy import ToyScenario

METHODS = ["sobol", "latin-hypercube", "random"]
UNIT_SQUARE = {f"rod.cm_m[{axis}]": {"uniform": [0, 1]} for axis in (0, 1)}


def cases(**sweep):
    return Cases(Sweep(**sweep), ToyScenario())


def test_rows_then_grid_in_file_order_then_samples(toy):
    Path("cases.csv").write_text("rod.cm_m[0];Rod.Cm_M[1]\n0,5;1\n1,5;2\n")
    grid = {"rod.length_m": [20, 30], "rod.cm_m[2]": [1, 2, 3]}
    random = {"rod.break_m": {"uniform": [0, 9]}}
    result = toy({"sweep": {"cases": "cases.csv", "grid": grid, "samples": 4, "random": random}})
    assert result["rod.cm_m[0]"].tolist() == [0.5] * 24 + [1.5] * 24
    assert result["rod.length_m"].tolist() == ([20] * 12 + [30] * 12) * 2
    assert result["rod.cm_m[2]"].tolist() == ([1] * 4 + [2] * 4 + [3] * 4) * 4
    assert result["rod.break_m"].tolist() == result["rod.break_m"][:4].tolist() * 12
    assert np.array_equal(result["left_m"], result["rod.break_m"])
    assert np.array_equal(
        result["spread_m2"][:, 1, 2], result["rod.cm_m[1]"] * result["rod.cm_m[2]"]
    )


def test_whole_vectors_and_named_members_are_swept(toy):
    grid = {"rod.cm_m": [[1, 0, 0], [2, 0, 0]], "rod.marks_m.a[0]": [10, 20]}
    result = toy({"rod": {"marks_m": {"a": [0, 0, 0]}}, "sweep": {"grid": grid}})
    assert np.sqrt(result["spread_m2"][:, 0, 0]).tolist() == [11, 21, 12, 22]
    assert result.to_xarray()["rod.marks_m.a[0]"].units == "m"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("draw", "exact"),
    [
        ({"uniform": [2, 5]}, stats.uniform(2, 3)),
        ({"log_uniform": [1e-9, 1e-6]}, stats.loguniform(1e-9, 1e-6)),
        ({"normal": [1, 3]}, stats.norm(1, 3)),
        ({"truncated_normal": [1, 2, 0, 5]}, stats.truncnorm(-0.5, 2, 1, 2)),
    ],
)
def test_draws_follow_their_distribution(method, draw, exact):
    values = cases(samples=4000, method=method, random={"rod.cm_m[0]": draw}).columns(0, 4000)
    assert stats.kstest(values["rod.cm_m[0]"], exact.cdf).pvalue > 0.01


def test_choices_are_equally_likely():
    values = cases(samples=1024, random={"rod.break_m": {"choice": [1, 2, 2, 7]}}).columns(0, 1024)
    assert np.bincount(values["rod.break_m"].astype(int))[[1, 2, 7]].tolist() == [256, 512, 256]


@given(st.integers(1, 3 * BLOCK), st.integers(0, 99))
def test_the_keys_of_a_latin_hypercube_are_uncorrelated(samples, seed):
    sweep = cases(samples=samples, seed=seed, method="latin-hypercube", random=UNIT_SQUARE)
    x, y = sweep.columns(0, samples).values()
    assert samples < 30 or abs(np.corrcoef(x, y)[0, 1]) < 4 / np.sqrt(samples)


@pytest.mark.parametrize("method", METHODS)
def test_any_range_of_cases_can_be_made_alone(method):
    sweep = {"samples": 2 * BLOCK + 5, "method": method, "random": UNIT_SQUARE}
    sweep["grid"] = {"rod.length_m": [1, 2]}
    whole, parts = cases(**sweep).columns(0, 4 * BLOCK + 10), cases(**sweep)
    assert len(np.unique(whole["rod.cm_m[0]"])) == sweep["samples"]
    for start in (3 * BLOCK, 7, 2 * BLOCK - 3, BLOCK - 1):
        for key, values in parts.columns(start, start + 20).items():
            assert np.array_equal(values, whole[key][start : start + 20])
    assert cases(**sweep, seed=1).columns(0, 1)["rod.cm_m[0]"] != whole["rod.cm_m[0]"][0]


def test_draws_out_of_range_are_flagged_counted_and_not_clipped(toy):
    sweep = {"samples": 200, "random": {"rod.break_m": {"normal": [5, 6]}}}
    result = toy({"sweep": sweep})
    drawn = result["rod.break_m"]
    outside = (drawn < 0) | (drawn > 10)
    assert drawn.min() < -5 and drawn.max() > 15
    assert np.array_equal(result["status"] == Status.OUT_OF_RANGE, outside)
    assert np.array_equal(result["left_m"], np.where(outside, np.nan, drawn), equal_nan=True)
    assert f"{outside.sum()} out of range (status 4): rod.break_m" in result.summary()
    for options in ({"workers": 1, "chunk_cases": 1}, {"workers": 2, "chunk_cases": 7}):
        other = toy({"sweep": sweep}, **options)
        assert_identical(result, other)
        assert other.attrs == result.attrs


def test_a_run_may_begin_with_cases_out_of_range_but_not_have_only_those(toy):
    Path("cases.csv").write_text("rod.break_m\n11\n12\n3\n")
    result = toy({"sweep": {"cases": "cases.csv"}}, workers=1, chunk_cases=1)
    assert result["status"].tolist() == [4, 4, 0] and result["side"].tolist() == ["", "", "inner"]
    with pytest.raises(InputError, match=r"no case is in range.*at most 2"):
        toy({"rod": {"length_m": 2}, "sweep": {"cases": "cases.csv"}})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rod.brake_m\n1\n", "line 1.*did you mean break_m"),
        ("rod.cm_m\n1\n", "a column for each element"),
        ("rod.break_m,rod.length_m\n1,2\n1,x\n", "line 3"),
    ],
)
def test_bad_case_files(toy, text, cause):
    Path("cases.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        toy({"sweep": {"cases": "cases.csv"}})


def test_one_case_is_rerun_alone_with_fuller_output(toy):
    tables = {
        "sweep": {"samples": 40, "seed": 3, "random": {"rod.break_m": {"uniform": [0, 9]}}},
        "output": {"reduce": {"walk_m": ["last"]}},
    }
    campaign, alone = toy(tables), toy(tables, case=17)
    assert alone["case"].tolist() == [17] and "noise" in alone and "noise" not in campaign
    assert alone["walk_m"][0, -1] == campaign["walk_m_last"][17]
    with pytest.raises(InputError, match="from 0 to 39"):
        toy(tables, case=40)


def test_outputs_are_selected_and_reduced(toy):
    tables = {"sweep": {"samples": 5}, "walk": {"steps": 20}}
    reductions = ["first", "last", "min", "max", "mean", "std"]
    small = toy(tables | {"output": {"keep": ["side"], "reduce": {"walk_m": reductions}}})
    assert set(small) == {"case", "status", "side", *(f"walk_m_{how}" for how in reductions)}
    walk = toy(tables)["walk_m"]
    expected = [walk[:, 0], walk[:, -1], walk.min(1), walk.max(1), walk.mean(1), walk.std(1)]
    for how, values in zip(reductions, expected, strict=True):
        between_outputs = 0.02 if how in ("min", "max") else None
        assert small[f"walk_m_{how}"] == pytest.approx(values, abs=between_outputs)
    assert "time_s" in toy(tables | {"output": {"keep": ["walk_m"]}})


def test_a_table_of_cases_may_have_remarks_but_no_stray_key(toy):
    Path("cases.csv").write_text('Case,rod.break_m,Remarks\n1,2.5,"short, thin"\n2,4,\n')
    assert toy({"sweep": {"cases": "cases.csv"}})["left_m"].tolist() == [2.5, 4]
    Path("cases.csv").write_text("rod.break_m,length_m\n1,5\n")
    with pytest.raises(InputError, match="line 1: length_m: must be a whole dotted key"):
        toy({"sweep": {"cases": "cases.csv"}})
