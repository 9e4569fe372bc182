"""Names and paths that are not ASCII, or not even UTF-8, in every verb."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from polhode_scenarios import open_result, run

SPIN = 'extends = "tricom-1r"\npropagate.duration_s = 0.1\n'
EPOCH = ("--epoch", "2020-01-01T00:00:00Z")
TLE = """1 90001U 15001A   15061.25000000  .00000000  00000-0  00000+0 0    09
2 90001  51.5662   0.0000 0010000   0.0000   0.0000 15.20000000    06
"""
BOOM = """extends = "mms"
unset = ["spacecraft.booms.sdp1"]
spacecraft.booms."Bøm" = { design = "sdp", attach_m = [1.3856, 0.8, 1.05] }
sweep.grid."spacecraft.booms.Bøm.break_m" = [10.0, 30.0]
"""


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("utf-8", "Prüfung"), ("latin-1", r"Pr\xfcfung")],
    ids=["utf-8", "latin-1"],
)
def test_a_scenario_and_its_folder(encoding, shown, cli):
    name = os.fsdecode("Prüfung".encode(encoding))
    try:
        Path(name).mkdir()
    except OSError:
        pytest.skip("this file system takes only UTF-8")
    Path(name, f"{name}.toml").write_text(SPIN)
    table = Path(name, f"{name}.csv")
    table.write_text("propagate.rate_deg_s[0]\n3.0\n")
    result = f"{name}.h5"
    for command in (
        ("run", f"{name}/{name}.toml", "--set", f"sweep.cases={table}"),
        ("show", result),
        ("plot", result, "--figure", "rates"),
        ("report", result),
        ("export", result),
        ("export", result, "--format", "aem", *EPOCH),
    ):
        status, _, said = cli(*command)
        assert status == 0, said
    assert f"<h1>{shown}</h1>" in Path(f"{name}.html").read_text("utf-8")
    assert cli("export", result, "-o", table, "--overwrite")[0] == 2
    assert open_result(result).to_xarray().attrs["name"] == shown
    again = run(result, "again.h5")
    assert again.attrs["fingerprint"] == open_result(result).attrs["fingerprint"]


@pytest.fixture
def latin_folder(cli):
    folder = Path(os.fsdecode("Prüfung".encode("latin-1")))
    try:
        folder.mkdir()
    except OSError:
        pytest.skip("this file system takes only UTF-8")
    return folder


def run_and_report(cli, scenario, text, *options):
    scenario.write_text(text)
    result = scenario.with_suffix(".h5")
    for command in (("run", scenario, "-o", result, *options), ("report", result)):
        status, _, said = cli(*command)
        assert status == 0, said
    return open_result(result)


def test_elements_and_indices_in_a_folder_that_is_not_utf8(latin_folder, data, cli):
    (latin_folder / "o.tle").write_text(TLE)
    shutil.copy(data / "spaceweather/SW-All_2014-2019.csv", latin_folder / "sw.csv")
    text = f"""{SPIN}propagate.torques = ["aerodynamic"]
    orbit = {{ model = "tle", file = "o.tle" }}
    atmosphere = {{ model = "nrlmsise-00", indices_file = "sw.csv" }}
    """
    assert run_and_report(cli, latin_folder / "a.toml", text)["status"].tolist() == [0]


def test_telemetry_in_a_folder_that_is_not_utf8(latin_folder, cli):
    (latin_folder / "g.csv").write_text("time_s,spin_rate_deg_s\n0,9.9\n1,10.1\n2,\n3,10\n")
    text = """extends = "tricom-1r"
    analysis = "fit"
    propagate = { duration_s = 3.0, rate_deg_s = [0, 0, 9] }
    fit.telemetry = "g.csv"
    fit.parameters."propagate.rate_deg_s[2]".bounds = [5, 15]
    """
    result = run_and_report(cli, latin_folder / "a.toml", text)
    assert result["status"].tolist() == [0] and "g.csv" in result.warnings[0]


def test_flight_files_and_a_state_in_a_folder_that_is_not_utf8(latin_folder, cli):
    short = ("--set", "doppler.simulation.duration_s=60")
    assert cli("simulate", "mms-doppler", "--rinex", "-o", latin_folder / "f", *short)[0] == 0
    text = """extends = "mms"
    analysis = "doppler"
    orbit = { model = "ephemeris", file = "f/orbit.oem" }
    [doppler]
    attitude = "f/attitude.aem"
    gps = "f/gps.sp3"
    noise = 1e-9
    keep_state = true
    observations = ["f/a1.rnx", "f/a2.rnx", "f/a3.rnx", "f/a4.rnx"]
    """
    first = run_and_report(cli, latin_folder / "a.toml", text)
    second = run_and_report(cli, latin_folder / "b.toml", text + 'resume_from = "a.h5"')
    assert second["rejected_repeated"] == first["measurements_used"] > 0


def test_an_aem_spells_a_name_in_ascii(cli):
    Path("Ørsted.toml").write_text(SPIN)
    assert cli("run", "Ørsted.toml")[0] == 0
    status, message, said = cli("export", "Ørsted.h5", "-o", "-", "--format", "aem", *EPOCH)
    assert status == 0 and "OBJECT_NAME = Orsted\n" in message
    assert "Ørsted is written as Orsted" in said


def test_a_name_that_is_not_text_is_refused(cli):
    stray = os.fsdecode(b"B\xf8m")
    for setting in (
        f"spacecraft.antennas_m.{stray}=[1,0,0]",
        f"spacecraft.booms.sdp1.design={stray}",
    ):
        assert cli("run", "mms", "--set", setting)[0] == 2


def test_an_ascii_terminal_gets_a_scenario_that_runs_again(cli):
    Path("a.toml").write_text(BOOM, "utf-8")
    assert cli("run", "a.toml")[0] == 0
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}

    def printed(*arguments):
        command = [sys.executable, "-m", "polhode_scenarios", *arguments]
        return subprocess.run(command, env=plain, capture_output=True, check=True).stdout.decode()

    assert r"B\xf8m" in printed("show", "a.h5")
    assert "Bøm" in printed("export", "a.h5", "-o", "-")
    assert tomllib.loads(printed("show", "a.h5", "--scenario")) == open_result("a.h5").scenario
