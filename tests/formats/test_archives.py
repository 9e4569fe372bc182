"""GNSS files as the archives serve them."""

import bz2
import gzip
import io
import zipfile

import hatanaka
import ncompress
import numpy as np
import pytest

import polhode
from polhode import InputError, formats
from polhode.doppler.gps import load_constellation
from polhode.environment.orbits import orbit_states
from polhode.formats.text import read_lines
from polhode.time.instants import add_seconds, as_instants
from tests.environment.support import from_gcrs


def header(*lines):
    return "".join(f"{text:60}{label}\n" for text, label in (*lines, ("", "END OF HEADER")))


def zipped(*contents):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.21o", content)
    return buffer.getvalue()


RINEX = (
    header(
        ("     2.11           OBSERVATION DATA    G", "RINEX VERSION / TYPE"),
        ("     2    L1    D1", "# / TYPES OF OBSERV"),
    )
    + "".join(
        f" 21  1  1  0 {n // 60:2} {n % 60:2}.0000000  0  1G07\n"
        f"{1e8 + n:14.3f}{n % 2} {-n - 1:14.3f}\n"
        for n in range(3000)
    )
).encode()
PACKERS = {"none": bytes, "gz": gzip.compress, "bz2": bz2.compress, "zip": zipped}
PACKERS["Z"] = lambda content: ncompress.compress(content)


@pytest.mark.parametrize("compact", [bytes, hatanaka.rnx2crx])
@pytest.mark.parametrize("packer", PACKERS)
def test_every_packing(tmp_path, packer, compact):
    (path := tmp_path / "any").write_bytes(content := PACKERS[packer](compact(RINEX)))
    found = formats.read_rinex_observations(path)
    assert found.values["D1"].tolist() == list(range(-1, -3001, -1))
    assert found.lost_lock["L1"].tolist() == [False, True] * 1500
    with pytest.raises(InputError, match="limit of 100,000 bytes"):
        read_lines(path, 100_000)
    if packer in ("gz", "bz2", "zip"):
        path.write_bytes(content[: len(content) // 2])
        with pytest.raises(InputError, match=r"damaged or cut short|cannot be unpacked"):
            formats.read_rinex_observations(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped(RINEX, RINEX), r"archive of 2 files \(0.21o, 1.21o\)"),
        (hatanaka.rnx2crx(RINEX).replace(b"3&100000000000", b"7"), "compact RINEX is damaged"),
        (b"\x1f\x9d\x90" + bytes(range(255, 0, -1)), "cannot be unpacked"),
    ],
    ids=["two", "compact", "Z"],
)
def test_bad_archives_are_explained(tmp_path, content, cause):
    (path := tmp_path / "any").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        formats.inspect(path)


ORBIT = {"e": 0.01, "i0": 0.96, "rate": -8e-9, "root": 5153.6, "node": 1.1, "w": -0.7, "m": 2.0}
NOON = as_instants(["2021-01-01T00:30:00"], "GPS")


def navigation(version):
    o = ORBIT
    rows = [[1, 0, 0, o["m"]], [0, o["e"], 0, o["root"]], [432000, 0, o["node"], 0]]
    rows += [[o["i0"], 0, o["w"], o["rate"]], [0, 1, 2138, 0], [2, 0, 0, 1], [431000, 4]]
    record = f"G07 2021 01 01 00 00 00{1e-4:19.12E}{1e-11:19.12E}{0:19.12E}\n"
    record += "".join("    " + "".join(f"{value:19.12E}" for value in row) + "\n" for row in rows)
    if version == 4:
        others = f"> STO G07 LNAV\n    2021 01 01 00 00 00 GPUT\n> EPH G07 CNAV\n{record}    1.0\n"
        record = f"{others}> EPH G07 LNAV\n{record}> EPH E01 INAV\n{record.replace('G07', 'E01')}"
    return (
        header((f"{version:9.2f}           NAVIGATION DATA     M", "RINEX VERSION / TYPE")) + record
    )


YUMA = """******** Week 90 almanac for PRN-07 ********
ID:                         07
Health:                     000
Eccentricity:               {e}
Time of Applicability(s):  432000.0
Orbital Inclination(rad):   {i0}
Rate of Right Ascen(r/s):  {rate}
SQRT(A)  (m 1/2):           {root}
Right Ascen at Week(rad):   {node}
Argument of Perigee(rad):   {w}
Mean Anom(rad):             {m}
Af0(s):                     1e-4
Af1(s/s):                   1e-11
week:                        90
""".format(**ORBIT)
ROW = "{:.14E} {:.14E} {:.14E}\n"
SEM = ("1 CURRENT.ALM\n90 432000\n\n7\n48\n0\n" + 2 * ROW + "{:.14E} 1E-4 1E-11\n0\n11\n").format(
    ORBIT["e"],
    ORBIT["i0"] / np.pi - 0.3,
    ORBIT["rate"] / np.pi,
    ORBIT["root"],
    *(ORBIT[name] / np.pi for name in ("node", "w", "m")),
)


@pytest.mark.parametrize("text", [navigation(4), YUMA, SEM], ids=["RINEX 4", "YUMA", "SEM"])
def test_one_orbit_in_each_format(tmp_path, text):
    def states(content):
        (path := tmp_path / "any").write_text(content)
        assert formats.inspect(path).objects == ["G07"]
        return load_constellation([path]).states(NOON)

    np.testing.assert_allclose(states(text), states(navigation(3)), rtol=1e-9)


@pytest.mark.parametrize("text", [YUMA.replace("0.96", "x"), YUMA[:-40], SEM[:-8], "2" + SEM[1:]])
def test_a_damaged_almanac_is_refused(tmp_path, text):
    (path := tmp_path / "any").write_text(text)
    with pytest.raises(InputError, match=r"not a number|lacks|counts"):
        formats.inspect(path)


def test_sp3_without_velocities_as_an_orbit_with_a_gap(tmp_path):

    truth = polhode.KeplerOrbit(perigee_km=500, apogee_km=600, inclination_deg=89, epoch=NOON[0])
    times = add_seconds(NOON[0], np.arange(0, 6000.0, 30))
    fixed = from_gcrs("ITRS", times, *orbit_states(truth, times))[0][:, None]
    fixed[100:120] = np.nan
    none = np.zeros((len(times), 1), bool)
    columns = {"clock_s": none * np.nan, "manoeuvred": none, "clock_jumped": none}
    orbits = formats.PreciseOrbits(satellites=("L01",), times=times, position_m=fixed, **columns)
    formats.write_sp3(path := tmp_path / "own.sp3", orbits)
    orbit, between = polhode.EphemerisOrbit(file=path), add_seconds(times[5:90], 11.0)
    position, velocity = np.subtract(orbit_states(orbit, between), orbit_states(truth, between))
    assert np.abs(position).max() < 2e-3 and np.abs(velocity).max() < 1e-4
    with pytest.raises(InputError, match="covers only"):
        orbit_states(orbit, times[110:111])


def test_compact_rinex_may_end_in_blank_lines(tmp_path):
    (path := tmp_path / "any").write_bytes(hatanaka.rnx2crx(RINEX) + b"\n  \n\n")
    assert len(formats.read_rinex_observations(path).time) == 3000
