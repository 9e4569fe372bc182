"""Made-up element sets on which SGP4 fails, and sets that share an epoch."""

import json

import numpy as np
import pytest
from sgp4.api import SGP4_ERRORS, Satrec

from polhode import InputError, TleOrbit
from polhode.environment.orbits import orbit_states, tle
from polhode.environment.tables import Tabulator
from polhode.time.instants import add_seconds
from tests.environment.support import DAY, tle_lines


def test_only_one_error_code_is_a_decay():
    assert [code for code, text in SGP4_ERRORS.items() if "decayed" in text] == [tle._DECAYED]


def test_an_error_far_above_the_air_is_named_as_the_library_names_it():
    lines = [
        "1 90001U 23900A   23337.25000000  .00000000  00000-0  30000-3 0    19",
        "2 90001  95.0000 150.0000 9940000 240.0000 112.0000  4.10000000    10",
    ]
    satrec = Satrec.twoline2rv(*lines)
    code = next(code for minute in np.arange(100.0) if (code := satrec.sgp4_tsince(minute)[0]))
    with pytest.raises(
        InputError, match=rf"height of [\d,]+ km: error {code}, {SGP4_ERRORS[code]}"
    ):
        Tabulator(TleOrbit(lines=lines), None, None, DAY)


@pytest.mark.parametrize("bstar", ["-28000+1", "-90000+1"])
def test_a_negative_drag_term_brings_no_reentry(bstar):
    orbit = TleOrbit(lines=tle_lines(e=0.0058, motion=14.68, bstar=bstar))
    with pytest.raises(InputError, match="drag term"):
        Tabulator(orbit, None, None, 10 * DAY)
    with pytest.raises(InputError, match="drag term"):
        orbit_states(orbit, add_seconds(orbit.own_epoch(), 10 * DAY))


def kvn(record):
    return "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{key} = {value}\n" for key, value in record.items())


def xml(record):
    header, *body = (f"<{key}>{value}</{key}>" for key, value in record.items())
    return f"<omm><header>{header}</header><body><segment>{''.join(body)}</segment></body></omm>"


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("syntax", ["json", "kvn", "xml", "csv"])
def test_of_two_sets_of_one_epoch_the_one_created_later_counts(tmp_path, syntax, order):
    common = {"NORAD_CAT_ID": 99001, "EPOCH": "2024-02-03T00:00:00", "ECCENTRICITY": 0.01}
    common |= dict.fromkeys(["INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER"], 50)
    common |= {"MEAN_ANOMALY": 0, "BSTAR": 0}
    records = [
        {"CREATION_DATE": f"2024-02-03T0{hour}:00:00", "MEAN_MOTION": motion} | common
        for hour, motion in [(9, 14.68), (2, 15.1)][::order]
    ]
    texts = {
        "json": json.dumps(records),
        "kvn": "".join(map(kvn, records)),
        "xml": f"<ndm>{''.join(map(xml, records))}</ndm>",
        "csv": "\n".join(",".join(map(str, r)) for r in [records[0], *map(dict.values, records)]),
    }
    (path := tmp_path / "sets.txt").write_text(texts[syntax])
    assert [each.mean_motion_rev_day for each in TleOrbit(file=path).element_sets()] == [14.68]
