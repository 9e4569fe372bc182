"""A finished result is refused once damaged, and an opened one never changes."""

import pickle
import shutil
from pathlib import Path

import h5py
import pytest

from polhode import InputError
from polhode_scenarios import open_result
from polhode_scenarios.store import pinned_file
from tests.scenarios.helpers import assert_identical, stop_after

SWEEP = {"sweep": {"samples": 4096, "random": {"rod.break_m": {"uniform": [1, 9]}}}}


def zeroed(whole, start, count):
    return whole[:start] + bytes(count) + whole[start + count :]


DAMAGE = {
    "data": lambda whole, data: zeroed(whole, data, 16384),
    "superblock": lambda whole, data: zeroed(whole, 0, 512),
    "attribute": lambda whole, data: whole.replace(b"scalar-last", b"scalar-lost"),
    "text": lambda whole, data: whole.replace(b"inner", b"outer", 1),
    "heap": lambda whole, data: zeroed(whole, whole.rindex(b"GCOL") + 16, 64),
    "half cut off": lambda whole, data: whole[: len(whole) // 2],
    "one byte cut off": lambda whole, data: whole[:-1],
    "zeroed tail": lambda whole, data: whole[: len(whole) // 2].ljust(len(whole), b"\0"),
    "both ends": lambda whole, data: bytes(512) + whole[512:-512] + bytes(512),
    "appended to": lambda whole, data: whole + bytes(100),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_every_verb_refuses_a_damaged_result(toy, cli, damage):
    good = toy(SWEEP).path
    with h5py.File(good) as file:
        data = file["left_m"].id.get_offset()
    Path("bad.h5").write_bytes(DAMAGE[damage](good.read_bytes(), data))
    with pytest.raises(InputError, match="is damaged"):
        open_result("bad.h5")
    for verb in ("show", "plot", "report", "export"):
        status, output, messages = cli(verb, "bad.h5")
        assert (status, output) == (2, "") and "is damaged" in messages


def test_the_checksum_holds_however_the_pieces_came(toy):
    with pytest.raises(KeyboardInterrupt):
        toy(SWEEP, "stopped.h5", chunk_cases=700, workers=1, progress=stop_after(700))
    resumed, whole = toy(SWEEP, "stopped.h5", chunk_cases=900), toy(SWEEP, chunk_cases=4096)
    assert_identical(open_result(resumed.path), open_result(whole.path))


def test_a_flipped_bit_is_found_anywhere(toy):
    whole = toy().path.read_bytes()
    for place in [*range(64), *range(64, len(whole), 97), *range(len(whole) - 40, len(whole))]:
        Path("bad.h5").write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        with pytest.raises(InputError, match="is damaged"):
            open_result("bad.h5")


def test_a_damaged_result_is_not_called_complete(toy):
    path = toy(output="a.h5").path
    path.write_bytes(path.read_bytes().replace(b"scalar-last", b"scalar-lost"))
    with pytest.raises(InputError, match="overwrite=True") as refusal:
        toy(output="a.h5")
    assert "complete" not in str(refusal.value)


def test_a_result_that_another_program_added_to_opens_with_a_warning(toy, caplog):
    path = toy().path
    with h5py.File(path, "a") as file:
        file.attrs["note"] = "mine"
    assert open_result(path).attrs["note"] == "mine"
    assert "another program" in caplog.text


@pytest.fixture(params=["copied", "held"])
def keeping(request, monkeypatch):
    if request.param == "held":
        if not pinned_file._MOST_HELD:
            pytest.skip("this system holds no files open")
        monkeypatch.setattr(pinned_file, "_MOST_COPIED_BYTES", 0)


def test_an_opened_result_outlasts_its_file(toy, keeping):
    first = toy({"rod": {"break_m": 2}}, "a.h5")
    again, lazy = open_result("a.h5"), first.to_xarray()
    shown = first.summary(every_output=True)
    second = toy({"rod": {"break_m": 7}}, "a.h5", overwrite=True)
    assert first["left_m"] == again["left_m"] == lazy.left_m == first.to_xarray().left_m == 2
    assert first.summary(every_output=True) == shown
    Path("a.h5").unlink()
    assert (first["left_m"], second["left_m"]) == (2, 7)


def test_a_large_result_that_was_copied_over_is_refused(toy, monkeypatch):
    monkeypatch.setattr(pinned_file, "_MOST_COPIED_BYTES", 0)
    first = toy({"rod": {"break_m": 2}}, "a.h5")
    sent = pickle.loads(pickle.dumps(first))
    first.path.touch()
    assert first["left_m"] == sent["left_m"] == 2
    shutil.copyfile(toy({"rod": {"break_m": 7}}).path, "a.h5")
    for result in (first, sent):
        with pytest.raises(InputError, match="has changed since it was opened"):
            result["left_m"]
