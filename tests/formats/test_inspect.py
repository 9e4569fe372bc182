import gzip

import pytest

from polhode.formats import inspect
from polhode_scenarios.cli.app import invoke

FOLDERS = {
    "tle": "TLE",
    "omm": "OMM",
    "oem": "OEM",
    "aem": "AEM",
    "mms": "MMS",
    "spaceweather": "CelesTrak",
}


def test_every_public_file_is_told_from_its_content_gzipped_or_not(data, saved):
    paths = [path for path in data.rglob("*.*") if path.parent.name in FOLDERS]
    assert len(paths) >= 40
    for path in paths:
        found = inspect(path)
        assert FOLDERS[path.parent.name] in found.format
        assert found.objects and found.start <= found.stop
        assert inspect(saved(gzip.compress(path.read_bytes(), 1), "misnamed.sp3")) == found


def test_the_command_prints_objects_span_frame_and_time_system(data, capsys):
    assert invoke(["inspect", str(data / "ccsds/aem/AEMExample15.txt")]) == 0
    assert capsys.readouterr().out.splitlines()[:5] == [
        "format         CCSDS AEM 2.0 (KVN)",
        "objects        MMS1 (2015-011A)",
        "span           2023-01-01T00:00:00 to 2023-01-01T00:04:30 TAI",
        "frame          EME2000",
        "time system    TAI",
    ]


@pytest.mark.parametrize(
    ("content", "cause"), [("", "is empty"), ("Dear reader", "format is unknown")]
)
def test_other_files_are_bad_input(saved, capsys, content, cause):
    assert invoke(["inspect", str(saved(content))]) == 2
    assert cause in capsys.readouterr().err
