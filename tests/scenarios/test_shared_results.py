"""A result names none of the user's folders, and still runs again after a move."""

import json
import shutil
from pathlib import Path

import h5py
import pytest

import polhode
from polhode_scenarios import open_result, run

SPIN = 'extends = "tricom-1r"\npropagate.duration_s = 1.0\n'
CASES = "name,propagate.rate_deg_s[0]\na,3.0\nb,4.0\nTotal,7.0\n"  # the total gives a warning
ELEMENTS = (
    "1 16908U 86061A   03001.47495629 -.00000083  00000-0  10000-3 0  7483\n"
    "2 16908  50.0093 211.1607 0011280 333.8863  26.1414 12.44446750413909\n"
)


@pytest.fixture
def secret(cli, tmp_path, monkeypatch):
    folder = tmp_path / "secret client"
    (folder / "data").mkdir(parents=True)
    (folder / "data/cases.csv").write_text(CASES)
    (folder / "base.toml").write_text(SPIN + 'sweep.cases = "data/cases.csv"\n')
    Path("study").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path))
    return folder


def assert_private(cli, result, folder):
    assert cli("report", result, "-o", "r.html")[0] == 0
    for content in (Path(result).read_bytes(), Path("r.html").read_bytes()):
        assert b"secret" not in content and folder.parent.name.encode() not in content


@pytest.mark.parametrize("way", ["relative", "absolute", "home", "set", "extends"])
def test_however_a_file_is_given(way, secret, cli):
    cases, scenario = secret / "data/cases.csv", Path("study/a.toml")
    texts = {
        "absolute": SPIN + f"sweep.cases = '{cases}'",
        "home": SPIN + "sweep.cases = '~/secret client/data/cases.csv'",
        "extends": f"extends = '{secret / 'base.toml'}'",
    }
    scenario.write_text(texts.get(way, SPIN))
    arguments = {
        "relative": ["secret client/base.toml"],
        "set": [scenario, "--set", "sweep.cases=secret client/data/cases.csv"],
    }
    assert cli("run", *arguments.get(way, [scenario]), "-o", "r.h5")[0] == 0
    first = open_result("r.h5")
    name = "data/cases.csv" if way == "relative" else "cases.csv"
    assert first.scenario["sweep"]["cases"] == name and first.warnings[0].startswith(name)
    assert_private(cli, "r.h5", secret)
    again = run("r.h5")
    assert again == first and again.path.name == "r-again.h5"
    for attribute in ("fingerprint", "input_files", "warnings"):
        assert again.attrs[attribute] == first.attrs[attribute]


def test_a_moved_result_is_checked_against_its_inputs(secret, cli):
    first = run(secret / "base.toml", secret / "r.h5", case=1)
    moved = Path(shutil.move(secret, "study/moved"))
    assert run(moved / "r.h5") == first
    (moved / "data/cases.csv").write_text(CASES.replace("a,", "c,"))
    status, _, said = cli("run", moved / "r.h5", "-o", "b.h5")
    assert status == 2 and "has changed" in said
    shutil.move(moved / "data/cases.csv", "other.csv")
    status, _, said = cli("run", moved / "r.h5", "-o", "b.h5")
    assert status == 2 and "--set sweep.cases=PATH" in said
    assert cli("run", moved / "r.h5", "-o", "b.h5", "--set", "sweep.cases=other.csv")[0] == 0


def test_a_result_saved_from_python(secret, cli):
    (secret / "a.tle").write_text(ELEMENTS)
    body = polhode.Body(mass_kg=4.0, inertia_kg_m2=[[2, 0, 0], [0, 3, 0], [0, 0, 4]])
    settings = polhode.Propagation(rate_deg_s=[1, 2, 9], duration_s=5.0, torques=[])
    orbit = polhode.TleOrbit(file=secret / "a.tle")
    history = polhode.propagate(polhode.Spacecraft(body=body), settings, orbit=orbit)
    assert_private(cli, history.save("r.h5"), secret)
    assert (run("r.h5")["quaternion"] == history["quaternion"]).all()


def test_the_report_of_an_earlier_format(secret, cli):
    shutil.copy(Path(__file__).with_name("format-2.h5"), "old.h5")
    with h5py.File("old.h5", "a") as file:
        ((key, record),) = json.loads(file.attrs["input_files"]).items()
        path = str(secret / "cases.csv")
        file.attrs["scenario"] = file.attrs["scenario"].replace(record["path"], path)
        file.attrs["input_files"] = json.dumps({key: record | {"path": path}})
        file.attrs["warnings"] = json.dumps([f"{path}, line 3: is odd, at 2 deg/s"])
    assert open_result("old.h5").scenario["sweep"]["cases"] == path
    assert cli("report", "old.h5")[0] == 0
    page = Path("old.html").read_text("utf-8")
    assert "secret" not in page and "cases.csv, line 3: is odd, at 2 deg/s" in page


def test_the_third_format_always_opens(cli):
    """The file is never written again.

    It was made by `polhode run format-3.toml`, where that file held `extends = "mms"`,
    `analysis = "equilibrium"` and `sweep.cases = "data/breaks.csv"`. The cases were
    `spacecraft.booms.sdp1.break_m` of 5, 40 and 99, named as below.
    """
    result = open_result(Path(__file__).with_name("format-3.h5"))
    assert result.attrs["format_version"] == 3
    assert result["case_name"].tolist() == ["near the root", "Ørsted", "past the tip"]
    assert result["status"].tolist() == [0, 0, 4] and "data/breaks.csv" in result.warnings[0]
    assert json.loads(result.attrs["input_files"])["sweep.cases"]["path"] == "data/breaks.csv"
    assert result["coning_deg"][0] > result["coning_deg"][1] > 0
