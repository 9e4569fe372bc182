"""Nothing finished is lost, and the result never shows how the run went."""

import resource
import signal
from pathlib import Path

import pytest
import tomli_w

from polhode import InputError
from polhode_scenarios import open_result
from polhode_scenarios.execution import threads
from polhode_scenarios.store.draft import Draft
from polhode_scenarios.store.unfinished import Unfinished
from tests.scenarios.helpers import assert_identical, stop_after, wait_until
from tests.scenarios.toy import ToyScenario

DRAWS = {"method": "random", "random": {"rod.break_m": {"uniform": [0, 9]}}}
SWEEP = {"sweep": {"samples": 64, **DRAWS}}
FOLDER = Path("a.h5.unfinished")
ONE_AT_A_TIME = {"workers": 1, "chunk_cases": 8}


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the cases that the toy analysis is given."""
    numbers, compute = [], ToyScenario.compute

    def counting(self, job):
        numbers.extend(job.cases.tolist())
        return compute(self, job)

    monkeypatch.setattr(ToyScenario, "compute", counting)
    return numbers


def interrupted(toy, tables=SWEEP, cases=32):
    with pytest.raises(KeyboardInterrupt):
        toy(tables, "a.h5", progress=stop_after(cases), **ONE_AT_A_TIME)
    assert not Path("a.h5").exists()


def command(tables, output="a.h5"):
    Path("a.toml").write_text(tomli_w.dumps({"analysis": "toy", **tables}))
    paths = Path("a.toml").absolute(), "-o", Path(output).absolute()
    return "-m", "tests.scenarios.toy", "run", *paths, "--chunk-cases", 8, "--workers", 2


def test_a_stopped_run_is_reported_and_carries_on(toy, cli, computed):
    interrupted(toy, cases=40)
    status, report, _ = cli("show", "a.h5")
    assert status == 0 and "of 64 cases finished" in report and "It is stopped" in report
    with pytest.raises(InputError, match="unfinished"):
        open_result("a.h5")
    computed.clear()
    resumed = toy(SWEEP, "a.h5", workers=2, chunk_cases=5)
    assert len(computed) <= 40 and not FOLDER.exists()
    assert_identical(resumed, toy(SWEEP))


def test_a_stop_inside_one_long_case_keeps_its_progress(toy, monkeypatch):
    tables = {"walk": {"steps": 60, "pause_s": 0.01}}
    interrupted(toy, tables, cases=0.3)
    assert "case 0: saved at" in Unfinished(Path("a.h5")).report()
    reported, report = [], threads._ChunkMonitor.report
    monkeypatch.setattr(
        threads._ChunkMonitor, "report", lambda *given: reported.append(given[1]) or report(*given)
    )
    resumed = toy(tables, "a.h5")
    assert reported[0] > 0.3
    assert_identical(resumed, toy({"walk": {"steps": 60}}))


def test_only_a_damaged_piece_is_recomputed(toy, computed):
    whole = toy(SWEEP)
    interrupted(toy, cases=48)
    data = (FOLDER / "data").read_bytes()
    (FOLDER / "data").write_bytes(data.replace(whole["walk_m"][10].tobytes(), bytes(24)))
    computed.clear()
    assert_identical(toy(SWEEP, "a.h5", **ONE_AT_A_TIME), whole)
    assert [number for number in computed if number < 24] == list(range(8, 16))


DAMAGE = {
    "emptied": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "garbled": lambda data: bytes(byte ^ (index % 97 == 5) for index, byte in enumerate(data)),
    "deleted": None,
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["data", "journal", "layout.npz", "manifest.npz", "checkpoint-*"])
def test_no_damage_to_an_unfinished_run_reaches_the_result(toy, cli, name, damage):
    tables = SWEEP | {"walk": {"steps": 10, "pause_s": 0.002}}
    interrupted(toy, tables, cases=24)
    (path,) = FOLDER.glob(name)
    path.write_bytes(DAMAGE[damage](path.read_bytes())) if DAMAGE[damage] else path.unlink()
    assert cli("show", "a.h5")[0] == 0
    assert_identical(toy(tables, "a.h5"), toy(SWEEP | {"walk": {"steps": 10}}))


def test_a_changed_scenario_or_input_is_refused_until_overwrite(toy):
    Path("offset.txt").write_text("1")
    tables = SWEEP | {"walk": {"offsets": "offset.txt"}}
    interrupted(toy, tables)
    with pytest.raises(InputError, match=r"rod\.length_m was 10 and is now 11"):
        toy(tables, "a.h5", overrides={"rod.length_m": 11})
    Path("offset.txt").write_text("2")
    with pytest.raises(InputError, match=r"offset\.txt has changed"):
        toy(tables, "a.h5")
    assert (FOLDER / "journal").exists()
    assert_identical(toy(tables, "a.h5", overwrite=True), toy(tables))


def test_pieces_of_another_scenario_are_not_used_even_without_a_manifest(toy):
    interrupted(toy)
    (FOLDER / "manifest.npz").unlink()
    other = {"sweep": SWEEP["sweep"] | {"seed": 1}}
    assert_identical(toy(other, "a.h5"), toy(other))


def test_an_input_that_changes_during_the_run_is_noticed(toy):
    Path("offset.txt").write_text("1")
    tables = SWEEP | {"walk": {"offsets": "offset.txt"}}
    with pytest.raises(InputError, match="changed during the run"):
        toy(tables, progress=lambda *_: Path("offset.txt").write_text("22"), **ONE_AT_A_TIME)


def test_a_result_stays_until_its_replacement_is_complete(toy):
    before = toy(output="a.h5").path.read_bytes()
    with pytest.raises(InputError, match="overwrite=True"):
        toy(SWEEP, "a.h5")
    with pytest.raises(KeyboardInterrupt):
        toy(SWEEP, "a.h5", overwrite=True, progress=stop_after(1))
    assert Path("a.h5").read_bytes() == before
    assert len(toy(SWEEP, "a.h5", overwrite=True)["case"]) == 64


def test_a_kill_just_after_the_result_is_named(toy, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(Unfinished, "remove", lambda self: None)
        toy(SWEEP, "a.h5")
    assert len(toy(SWEEP, "a.h5")["case"]) == 64 and not FOLDER.exists()


def test_a_second_run_on_one_output_is_turned_away(toy, cli):
    outcomes = []

    def intrude(done, total):
        if not outcomes:
            outcomes.append(cli("show", "a.h5")[1])
            with pytest.raises(InputError, match="another run is writing"):
                toy(output="a.h5", overwrite=True)

    assert_identical(toy(SWEEP, "a.h5", progress=intrude), toy(SWEEP))
    assert "still running" in outcomes[0]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_run_that_would_take_an_hour(toy, start, number):
    process = start(*command({"walk": {"steps": 3600, "pause_s": 1.0}}))
    wait_until(lambda: any(FOLDER.glob("checkpoint-*.npz")))
    process.send_signal(number)
    messages = process.communicate(timeout=30)[1]
    assert process.returncode == 1 and "carry on" in messages and "Traceback" not in messages


def test_a_disk_that_fills(toy, start, monkeypatch):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    tables = {"sweep": {"samples": 400, **DRAWS}}
    process = start(*command(tables), preexec_fn=limit_files)
    messages = process.communicate()[1]
    assert process.returncode == 1 and "too large" in messages and "Traceback" not in messages

    write = Draft._write
    for room in (100, 3000, 20_000, 50_000):  # in the skeleton, then among the cases
        left = [room]

        def filling(self, offset, data, left=left):
            write(self, offset, data[: max(left[0], 0)])
            left[0] -= len(data)
            if left[0] < 0:
                raise OSError(28, "No space left on device")

        with monkeypatch.context() as patched, pytest.raises(OSError, match="No space"):
            patched.setattr(Draft, "_write", filling)
            toy(tables, "a.h5", **ONE_AT_A_TIME)
        assert not Path("a.h5").exists()
    assert_identical(toy(tables, "a.h5"), toy(tables))


def test_running_out_of_memory_is_named(cli, monkeypatch):
    def exhausted(arguments):
        raise MemoryError

    monkeypatch.setattr("polhode_scenarios.cli.app._dispatch", exhausted)
    status, _, messages = cli("run", "mms")
    assert status == 1
    assert "error: out of memory" in messages
