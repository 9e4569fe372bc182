import csv
from dataclasses import dataclass

import ccsds_ndm
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polhode.core.model import Model
from polhode.core.quantity import Number, per_case
from polhode.core.result import Result, output
from polhode.core.status import Status
from polhode.environment.attitude_history import AttitudeHistory
from polhode.time.instants import Epoch, add_seconds, parse_time
from polhode_scenarios import run
from polhode_scenarios.analyses import ANALYSES
from polhode_scenarios.analyses.base import Scenario
from polhode_scenarios.cli.app import invoke
from polhode_scenarios.views.export import table

EPOCH = "2016-12-31T23:59:58Z"
SWEEP = {"grid": {"wheel.rate_deg_s": [10.0, 20.0, 30.0]}}


class Wheel(Model):
    rate_deg_s: Number = 10.0
    epoch: Epoch | None = None
    lost_from: int = 5
    status: int = 0


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class WheelResult(Result):
    time_s: np.ndarray = output("s", "Time", "time", shared=True)
    quaternion: np.ndarray = output("1", "Attitude", "time", "xyzw")
    rate_deg_s: np.ndarray = output("deg/s", "Rate", "time", "xyz")
    profile: np.ndarray = output("1", "Too long for columns", "xyz", "station")
    remark: np.ndarray = output("1", "A user's text")


class WheelScenario(Scenario):
    """A steady turn about Z."""

    wheel: Wheel

    def compute(self, job):
        count, time_s = len(job.cases), np.arange(5.0)
        speed = per_case(self.wheel.rate_deg_s, count)[:, None, None]
        rate = speed * np.tile([0.0, 0.0, 1.0], (5, 1))
        turns = Rotation.from_rotvec((rate * time_s[:, None]).reshape(-1, 3), degrees=True)
        quaternion = turns.as_quat().reshape(count, 5, 4)
        quaternion[:, self.wheel.lost_from :] = rate[:, self.wheel.lost_from :] = np.nan
        return WheelResult(
            status=np.full(count, self.wheel.status, np.int8),
            time_s=time_s,
            quaternion=quaternion,
            rate_deg_s=rate,
            profile=speed + np.arange(150).reshape(3, 50),
            remark=np.full(count, "=größe()"),
        )


@pytest.fixture
def export(tmp_path, monkeypatch):
    """Run the wheel, export it with some arguments, and give the exit status."""
    monkeypatch.setitem(ANALYSES, "wheel", f"{__name__}:WheelScenario")
    monkeypatch.chdir(tmp_path)

    def run_and_export(*arguments, sweep=None, **wheel):
        scenario = {"analysis": "wheel", "wheel": wheel} | ({"sweep": sweep} if sweep else {})
        run(scenario, "wheel.h5", overwrite=True)
        return invoke(["export", "wheel.h5", *arguments])

    return run_and_export


def rows_in(path="wheel.csv"):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("cells_per_block", [30, 150, 10**6])
def test_csv_has_a_row_for_each_case_and_time(export, monkeypatch, capsys, cells_per_block):
    monkeypatch.setattr(table, "_CELLS_PER_BLOCK", cells_per_block)
    assert export(sweep=SWEEP, epoch=EPOCH) == 0
    rows = rows_in()
    assert [(int(r["case"]), float(r["time_s"])) for r in rows] == list(np.ndindex(3, 5))
    for row in rows:
        half_turn = np.radians(float(row["wheel.rate_deg_s"]) * float(row["time_s"])) / 2
        assert float(row["quaternion[2]"]) == pytest.approx(np.sin(half_turn), abs=1e-15)
    assert (rows[2]["time_utc"], rows[2]["remark"]) == ("2016-12-31T23:59:60Z", "'=größe()")
    assert "left out profile; --along station" in capsys.readouterr().err


def test_csv_of_one_case_and_dataset_along_another_axis(export, capsys):
    assert (
        export("-o", "-", "--dataset", "profile", "--along", "station", "--case", "1", sweep=SWEEP)
        == 0
    )
    lines = capsys.readouterr().out.splitlines()
    assert (len(lines), lines[0]) == (51, "case,profile[0],profile[1],profile[2],status")
    assert lines[8] == "1,27.0,77.0,127.0,0"


def test_csv_along_cases_has_a_row_for_each(export):
    assert export("--along", "case", sweep=SWEEP) == 0
    assert [row["rate_deg_s[4][2]"] for row in rows_in()] == ["10.0", "20.0", "30.0"]


def test_a_second_reader_accepts_the_aem(export):
    assert (
        export(
            "--format", "aem", "--case", "2", "--object-name", "Über\nsat", sweep=SWEEP, epoch=EPOCH
        )
        == 0
    )
    (segment,) = ccsds_ndm.Aem.from_file("wheel.aem").segments
    last = segment.data.attitude_states[-1]
    assert (segment.metadata.time_system, last.epoch) == ("UTC", "2017-01-01T00:00:01")
    assert last.values == pytest.approx([0, 0, 3**0.5 / 2, 0.5, 0, 0, 30])
    between, _ = AttitudeHistory.read("wheel.aem").at(parse_time("2016-12-31T23:59:60.5"))
    assert Rotation.from_quat(between).as_rotvec(degrees=True) == pytest.approx([0, 0, 75])


def test_a_propagation_is_dated_by_its_orbit_and_keeps_its_momentum(tmp_path):
    inertia = np.diag([3.0, 4.0, 5.0])
    orbit = {"model": "kepler", "perigee_km": 500, "apogee_km": 500, "inclination_deg": 30}
    scenario = {
        "analysis": "propagate",
        "spacecraft": {
            "body": {"mass_kg": 9, "cm_m": [0, 0, 0], "inertia_kg_m2": inertia.tolist()}
        },
        "orbit": orbit | {"epoch": EPOCH},
        "propagate": {
            "method": "direct",
            "duration_s": 20,
            "output_step_s": 1,
            "rate_deg_s": [2, 1, 20],
            "torques": [],
        },
    }
    result = run(scenario, tmp_path / "spin.h5")
    assert invoke(["export", str(result.path), "-o", str(tmp_path / "spin.aem")]) == 0
    quaternion, rate = AttitudeHistory.read(tmp_path / "spin.aem").at(
        add_seconds(parse_time(EPOCH), [0.5, 19.3])
    )
    momentum = Rotation.from_quat(quaternion).apply(rate @ inertia)
    np.testing.assert_allclose(momentum, result["momentum_n_m_s"][0, :2], atol=1e-4)


def test_an_aem_stops_where_the_case_did(export, capsys):
    assert export("-o", "a.aem", "--epoch", EPOCH, lost_from=3, status=int(Status.REENTERED)) == 0
    assert len(ccsds_ndm.Aem.from_file("a.aem").segments[0].data.attitude_states) == 3
    messages = capsys.readouterr().err
    assert "the AEM stops at 2 s" in messages


@pytest.mark.parametrize(
    ("arguments", "scenario", "message"),
    [
        ("-o a.aem", {"epoch": EPOCH, "lost_from": 1}, "no attitude after its first output"),
        ("-o a.aem", {"epoch": EPOCH, "status": 1}, "the case failed"),
        ("-o a.aem", {}, "--epoch: is required"),
        ("-o a.aem --epoch 2020-01-01", {"epoch": EPOCH}, "the run began at 2016"),
        ("-o a.aem", {"epoch": EPOCH, "sweep": SWEEP}, "--case: is required"),
        ("-o a.aem --along time_s", {}, "does not apply to AEM"),
        ("--case 3", {"sweep": SWEEP}, "holds the cases 0 to 2"),
        ("--dataset quaternions", {}, "did you mean quaternion?"),
        ("--along boom", {}, "the axes are case, station, time"),
        ("-o a.xlsx", {}, "end it in .csv or .aem"),
        ("-o absent/a.csv", {}, "cannot be written"),
        ("-o wheel.h5 --format csv --overwrite", {}, "is the result itself"),
    ],
)
def test_refusals_leave_no_file(export, capsys, tmp_path, arguments, scenario, message):
    assert export(*arguments.split(), **scenario) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["wheel.h5"]


def test_an_existing_file_is_replaced_only_on_request(export, saved):
    path = saved("mine", "wheel.csv")
    assert (export(), path.read_text()) == (2, "mine")
    assert (export("--overwrite"), len(rows_in())) == (0, 5)


def test_thirty_hertz_typed_as_a_decimal_makes_an_aem(tmp_path):
    steps = {"propagate.duration_s": 10.0, "propagate.output_step_s": 0.033333333333}
    result = run("tricom-1r", tmp_path / "a.h5", overrides=steps)
    aem = str(tmp_path / "a.aem")
    assert invoke(["export", str(result.path), "-o", aem, "--epoch", EPOCH]) == 0
    (segment,) = ccsds_ndm.Aem.from_file(aem).segments
    assert len(segment.data.attitude_states) == 301
