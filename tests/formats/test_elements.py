import csv
import dataclasses
import json

import numpy as np
import pytest
from sgp4 import exporter, omm
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from polhode.core.errors import InputError
from polhode.formats import inspect, read_elements
from polhode.time.instants import format_time

# An invented orbit.
ONE = fix_checksum("1 99001U 20001A   20100.25000000 -.00001234  12345-6 -54321-4 0  999")
TWO = fix_checksum("2 99001  51.6000  10.0000 0012345  20.0000  30.0000 15.50000000   12")
FIELDS = exporter.export_omm(Satrec.twoline2rv(ONE, TWO), "TEST")
KVN = "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{key} = {value}\n" for key, value in FIELDS.items())
XML = "".join(f"<{key}>{value}</{key}>\n" for key, value in FIELDS.items())
OMM_FORMS = {
    "KVN": KVN.replace("INCLINATION = 51.6", "COMMENT a = b\ninclination = 51.6 [DEG]"),
    "XML": f"<ndm><omm><body><segment>{XML}</segment></body></omm></ndm>",
    "JSON": json.dumps([FIELDS], indent=1),
    "JSON of strings": json.dumps({key: str(value) for key, value in FIELDS.items()}),
    "CSV": ";".join(FIELDS) + "\n" + ";".join(str(v).replace(".", ",") for v in FIELDS.values()),
}


def miss_m(ours, theirs):
    """The largest distance over two days."""
    days, fractions = np.full(9, theirs.jdsatepoch), theirs.jdsatepochF + np.linspace(-1, 1, 9)
    a, b = (satrec.sgp4_array(days, fractions)[1] for satrec in (ours.satrec(), theirs))
    return 1e3 * np.nanmax(np.linalg.norm(a - b, axis=1))


def test_public_tles_propagate_as_the_sgp4_librarys_own_reading(data):
    for path in (data / "tle").iterdir():
        lines = path.read_text().splitlines()
        for ours, row in zip(read_elements(path), range(0, len(lines), 3), strict=True):
            theirs = Satrec.twoline2rv(lines[row + 1], lines[row + 2])
            assert (ours.name, ours.catalog_number) == (lines[row].strip(), theirs.satnum)
            assert miss_m(ours, theirs) < 0.01
            assert (ours.satrec().ndot, ours.satrec().nddot) == pytest.approx(
                (theirs.ndot, theirs.nddot), rel=1e-12, abs=0
            )


def test_public_omms_propagate_as_the_sgp4_librarys_own_reading(data):
    folder = data / "ccsds/omm"
    records = {
        "sample_omm.csv": next(
            csv.DictReader((folder / "sample_omm.csv").read_text().splitlines())
        ),
        "sample_omm.json": json.loads((folder / "sample_omm.json").read_text())[0],
        **{name: next(omm.parse_xml(folder / name)) for name in ("sample_omm.xml", "32275.xml")},
    }
    for name, record in records.items():
        theirs = Satrec()
        omm.initialize(theirs, record)
        assert miss_m(read_elements(folder / name)[0], theirs) < 0.01


def test_the_standards_omm_is_the_same_in_kvn_and_xml(data):
    kvn, xml = (read_elements(data / f"ccsds/omm/OMMExample2.{end}")[0] for end in ("txt", "xml"))
    assert dataclasses.replace(xml, name="GOES 9") == kvn
    assert format_time(kvn.epoch, digits=4) == "2007-03-05T10:34:41.4264"


@pytest.mark.parametrize("form", OMM_FORMS)
def test_every_form_of_an_omm_equals_the_tle(saved, form):
    (tle,) = read_elements(saved(f"0 TEST\n{ONE}\n{TWO}\n"))
    (message,) = read_elements(saved(OMM_FORMS[form]))
    for name, value in vars(tle).items():
        expected = pytest.approx(value, rel=1e-12, abs=0) if isinstance(value, float) else value
        assert getattr(message, name) == expected, name


@pytest.mark.parametrize(
    ("written", "number"), [("    5", 5), ("00005", 5), ("T0001", 270001), ("J2931", 182931)]
)
def test_padded_and_alpha_5_numbers(saved, written, number):
    lines = [fix_checksum(line.replace("99001", written)) for line in (ONE, TWO)]
    (found,) = read_elements(saved("\n".join(lines)))
    assert (found.catalog_number, found.satrec().satnum, found.name) == (number, number, "")


@pytest.mark.parametrize(
    ("written", "bstar"),
    [("87000-10", 0.87e-10), ("+12345+1", 1.2345), (" 00000 0", 0), (" " * 8, 0)],
)
def test_spellings_of_the_drag_term(saved, written, bstar):
    one = fix_checksum(ONE.replace("-54321-4", written))
    assert read_elements(saved(f"{one}\n{TWO}"))[0].bstar == bstar


def test_two_and_three_line_sets_may_be_mixed(saved):
    sets = read_elements(saved(f"# a remark\n1 A NAME\n{ONE}\n{TWO}  \n\n  {ONE}\n  {TWO[:68]}\n"))
    assert [found.name for found in sets] == ["1 A NAME", ""]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{ONE}\n{' '.join(TWO.split())}", "line 2: .*spaces changed"),
        (
            f"{ONE}\n{TWO.replace('  51.6000 ', ' 51.6000  ').replace(' 0012345 ', '0012345  ')}",
            "line 2: columns",
        ),
        (f"{ONE}\n{TWO.replace('51.6', '51.7')}", "line 2: the checksum"),
        (f"{ONE}\n{fix_checksum(TWO.replace('99001', '99002'))}", "line 2: is for object 99002"),
        (f"{ONE}\n{TWO}\n{ONE}", "line 3: .*is not paired"),
        (f"{TWO}\n{ONE}", "line 1: .*is not paired"),
        (f"{ONE}\n{TWO}\n{ONE[:15]}\n", "line 3: no element lines follow"),
        (KVN.replace("INCLINATION = 51.6", "INCLINATION = 0.9 [rad]"), "units are deg"),
        (
            KVN.replace("ECCENTRICITY = 0", "ECCENTRICITY = 1"),
            "eccentricity = 1.00.* must be 0 to 1",
        ),
        (KVN.replace("MEAN_ANOMALY", "MEAN_ANOMALIE"), "MEAN_ANOMALY is missing"),
        (KVN + "BSTAR = 1\n", "BSTAR is given twice"),
        (KVN.replace("= UTC", "= MET"), "'MET' cannot be converted to UTC"),
        (OMM_FORMS["JSON"][:-9], r"line \d+: the JSON is damaged"),
    ],
    ids=range(13),
)
def test_damage_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_elements(saved(content))


def test_elements_of_another_theory_are_described_but_not_given_to_sgp4(saved):
    text = KVN.replace("= SGP4", "= DSST").replace(
        "MEAN_MOTION = 15.5", "SEMI_MAJOR_AXIS = 42164.17"
    )
    path = saved(text * 2)
    assert inspect(path).details == {"element sets": 2, "theory": "DSST"}
    assert 86400 / read_elements(path)[0].mean_motion_rev_day == pytest.approx(86164.09, abs=0.01)
    with pytest.raises(InputError, match="is for DSST"):
        read_elements(path)[0].satrec()
