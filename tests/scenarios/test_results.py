"""Result files, as h5py, xarray and `polhode show` see them."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

from polhode import InputError
from polhode_scenarios import open_result
from polhode_scenarios.analyses.base import Job
from tests.scenarios.other_tools import assert_opens_everywhere
from tests.scenarios.toy import ToyScenario

SWEEP = {"sweep": {"grid": {"rod.break_m": [0, 2, 4, 8], "rod.cm_m[2]": [1, 2]}}}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("tables", "count"), [({}, 1), (SWEEP, 8)])
def test_xarray_opens_the_file_as_it_is(toy, tables, count):
    with xarray.open_dataset(toy(tables).path) as dataset:
        assert dataset.walk_m.dims == ("case", "time_s") and dataset.sizes["case"] == count
        assert dataset.walk_m.sel(time_s=2.0, case=0) == dataset.walk_m[0, -1]
        assert dataset.spread_m2.dims == ("case", "xyz", "xyz_2")
        assert dataset.side.values[-1] == "äußere"


def test_the_file_is_flat_labelled_and_traceable(toy):
    with h5py.File(toy(SWEEP).path) as file:
        assert all(item.attrs["units"] and item.attrs["description"] for item in file.values())
        assert file["rod.break_m"].attrs["units"] == "m"
        assert file["side"].asstr()[-1] == "äußere"
        assert (file.attrs["format_version"], file.attrs["seed"]) == (3, 0)
        assert json.loads(file.attrs["versions"])["numpy"] == np.__version__
        assert "scalar-last" in file.attrs["conventions"]


def test_show_gives_failures_percentiles_and_drivers(toy, cli):
    status, output, _ = cli("show", toy(SWEEP).path)
    lines = [" ".join(line.split()) for line in output.splitlines()]
    assert status == 0 and "8 cases, 6 good, 2 failed" in output and "2 unstable" in output
    assert "4.667 m is left on average" in output
    assert "left_m 2 2 4 8 8" in lines and "+-" not in output
    assert "left_m break_m 100 % 100 %" in lines
    assert "spread_m2[2][2] cm_m[2] 100 % 100 %" in lines


def test_a_large_result_is_sampled_evenly(toy):
    sweep = {"samples": 1000, "grid": {"rod.break_m": [0, 1, 3]}}
    with toy({"sweep": sweep}, chunk_cases=1000).sample(most=400) as sample:
        assert len(sample["left_m"]) == 400 and sample.counts == {0: 2000, 2: 1000}
        assert np.array_equal(sample["case"], sample.rows)
        assert sample["left_m"].mean() == pytest.approx(2, abs=0.15)
        assert sample["time_s"].shape == (3,)


def test_what_is_not_a_result_is_refused(toy, cli):
    whole = toy().path.read_bytes()
    Path("cut.h5").write_bytes(whole[: len(whole) // 2])
    Path("text.h5").write_text("hello")
    h5py.File("other.h5", "w").close()
    with h5py.File(toy(output="newer.h5").path, "a") as file:
        file.attrs["format_version"] = 4
    with h5py.File(toy(output="linked.h5").path, "a") as file:
        file["more"] = h5py.ExternalLink("newer.h5", "left_m")
    with h5py.File(toy(output="edited.h5").path, "a") as file:
        file.attrs["swept"] = "["
    causes = {"cut": "not a readable", "text": "not a readable", "other": "not a Polhode"}
    causes |= {"newer": "upgrade", "linked": "not a plain", "none": "no such", "edited": "swept"}
    for name, cause in causes.items():
        status, _, messages = cli("show", f"{name}.h5")
        assert status == 2 and cause in messages


def test_the_output_may_not_be_a_folder_or_an_input(toy):
    Path("offset.txt").write_text("1")
    for output, cause in [
        (".", "name a file"),
        ("x/a.h5", "no folder"),
        ("offset.txt", "an input"),
    ]:
        with pytest.raises(InputError, match=cause):
            toy({"walk": {"offsets": "offset.txt"}}, output, overwrite=True)


def test_objects_print_readably_and_names_stay_text(toy, cli):
    scenario = ToyScenario(rod={"marks_m": {"<b>": [1, 2, 3]}, "break_m": np.arange(1.0, 11)})
    assert "rod.marks_m.<b>  [1, 2, 3]" in repr(scenario) and "(10,), 1 to 10" in repr(scenario)
    assert "&lt;b&gt;" in scenario._repr_html_() and "<b>" not in scenario._repr_html_()
    result = scenario.compute(Job(np.arange(10)))
    assert "What is left" in result._repr_html_() and "[0, 1, 2]" in repr(result)
    assert result.to_xarray().walk_m.dims == ("case", "time_s")

    name = "rod.marks_m.<b>\x1b/[0]"
    stored = toy({"rod": {"marks_m": {"<b>\x1b/": [0, 0, 0]}}, "sweep": {"grid": {name: [1, 2]}}})
    assert "<b>" in repr(stored) and "<b>" not in stored._repr_html_()
    assert "\x1b" not in cli("show", stored.path)[1]
    assert stored[stored.swept[0]].tolist() == [1, 2]


def test_the_first_format_always_opens(cli):
    """The file was written by version 0.1.0 and is never written again."""
    path = Path(__file__).parent / "format-1.h5"
    result = open_result(path)
    assert result.attrs["format_version"] == 1 and result.swept == ["spacecraft.booms.sdp1.break_m"]
    with result.to_xarray() as dataset:
        assert dataset.cm_m.shape == (3, 3) and dataset.cm_m.units == "m"
        assert (np.diff(dataset.coning_deg) < 0).all()
        assert (dataset.cm_m.sel(xyz="y") == result["cm_m"][:, 1]).all()
    assert "coning_deg" in cli("show", path)[1]


def test_the_second_format_always_opens(cli):
    """The file is never written again."""
    path = Path(__file__).parent / "format-2.h5"
    result = open_result(path)
    assert result.attrs["format_version"] == 2
    assert result["case_name"].tolist() == ["near the root", "Ørsted", "past the tip"]
    assert result["status"].tolist() == [0, 0, 4] and "out of range" in result.warnings[0]
    with result.to_xarray() as dataset:
        assert dataset.cm_m.sel(xyz="z", case=1) == result["cm_m"][1, 2]
        assert dataset.coning_deg[0] > dataset.coning_deg[1] > 0
    assert result.warnings[0] in cli("show", path)[1]
    assert_opens_everywhere(path)
