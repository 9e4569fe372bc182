import numpy as np
import pytest
from sgp4.api import Satrec

from polhode import InputError, TleOrbit
from polhode.environment import frames
from polhode.environment.orbits import orbit_states
from polhode.environment.tables import Tabulator
from polhode.time.instants import add_seconds, julian_date, parse_time
from tests.environment.support import DAY, made_up_tle, sampled, tle_lines


def sgp4_position(lines, instants):
    errors, position, _ = Satrec.twoline2rv(*lines).sgp4_array(*julian_date(instants, "UTC"))
    assert not errors.any()
    return frames.to_gcrs("TEME", instants, 1e3 * position)[0]


def worst_error_m(lines, duration_s):
    tabulator = Tabulator(TleOrbit(lines=lines), None, None, duration_s)
    count = int(min(duration_s, tabulator.reentry_s) / tabulator.step_s)
    seconds, table = sampled(tabulator, 0, count, 0.5)
    expected = sgp4_position(lines, add_seconds(tabulator.epoch, seconds))
    return np.linalg.norm(table[:3].T - expected, axis=1).max()


@pytest.mark.parametrize(("e", "motion"), [(0.122, 13.43), (0.001, 15.5), (0.72, 2.3)])
def test_tables_are_within_metres_of_sgp4(e, motion):
    assert worst_error_m(tle_lines(e=e, motion=motion), 3 * DAY) < 3.0


@pytest.mark.parametrize("name", ["tricom1r_43201.tle", "mms_2015_2016.tle", "gps-ops_2016-02.txt"])
def test_tables_of_real_element_sets_are_within_10_m_of_sgp4(data, name):
    assert worst_error_m((data / "tle" / name).read_text().splitlines()[1:3], 3 * DAY) < 10.0


def test_a_history_hands_over_halfway_without_smearing_the_jump():
    sets = [tle_lines(day=35.0), tle_lines(day=34.0)]
    tabulator = Tabulator(TleOrbit(lines=sets[0] + sets[1]), None, None, DAY)
    seconds, table = sampled(tabulator, 710, 20, 0.5)
    late, early = (sgp4_position(lines, add_seconds(tabulator.epoch, seconds)) for lines in sets)
    assert np.abs(late - early).max() > 1e6
    assert np.abs(table[:3].T - np.where(seconds[:, None] < DAY / 2, early, late)).max() < 3.0


def test_stale_sets_and_holes_in_a_history_are_refused_at_once():
    Tabulator(made_up_tle(), None, None, 14 * DAY).window(14 * 1440 - 5, 5)
    with pytest.raises(InputError, match=r"lasts until 2018-02-18.*max_age_days = 14.*2018-02-17"):
        Tabulator(made_up_tle(), None, None, 15 * DAY)
    with pytest.raises(InputError, match="a state is needed at 2018-01-01"):
        Tabulator(made_up_tle(), None, "2018-01-01", DAY)
    history = TleOrbit(lines=tle_lines(day=34.0) + tle_lines(day=70.0))
    with pytest.raises(InputError, match=r"to 2018-02-17T00:00:00 UTC and 2018-02-25"):
        Tabulator(history, None, None, 40 * DAY)


def test_the_last_element_set_of_tricom_ends_in_reentry(data):
    orbit = TleOrbit(file=data / "tle/tricom1r_43201.tle", max_age_days=400.0)
    tabulator = Tabulator(orbit.replace(max_age_days=14.0), None, None, 100 * DAY)
    satrec = Satrec.twoline2rv(*orbit.file.read_text().splitlines()[1:3])
    minutes = np.r_[np.linspace(0, tabulator.reentry_s, 5000), tabulator.reentry_s + 0.01] / 60
    states = [satrec.sgp4_tsince(each) for each in minutes]
    flying = [not error and np.linalg.norm(position) > 6478.137 for error, position, _ in states]
    assert flying == [True] * 5000 + [False]
    assert np.isfinite(tabulator.window(0, 10_000)).all()
    for date in ("2018-08-30", "2019-06-01"):
        with pytest.raises(InputError, match="has decayed by"):
            Tabulator(orbit, None, date, DAY)
        with pytest.raises(InputError, match="has decayed by"):
            orbit_states(orbit, parse_time(date))


@pytest.mark.parametrize("satellite", [40483, "040483", "mms 2", "MMS-2", "2015-011B"])
def test_a_satellite_is_found_by_any_of_its_names(data, satellite):
    sets = TleOrbit(file=data / "tle/mms_2015_2016.tle", satellite=satellite).element_sets()
    assert [each.catalog_number for each in sets] == [40483] * 5


def test_alpha_5_numbers_and_parts_of_names_choose_too():
    lines = ["ONE (PRN 03)", *tle_lines(number="A0123"), "TWO (PRN 30)", *tle_lines()]
    for satellite in ("A0123", 100123, "prn 3"):
        assert TleOrbit(lines=lines, satellite=satellite).element_sets()[0].catalog_number == 100123
    for satellite, problem in [(None, "choose among ONE"), ("PRN", "several"), (5, "not there")]:
        with pytest.raises(InputError, match=f"orbit.satellite.*{problem}"):
            TleOrbit(lines=lines, satellite=satellite).element_sets()


def test_every_syntax_of_an_omm_gives_one_orbit(data):
    orbits = [TleOrbit(file=data / f"ccsds/omm/sample_omm.{end}") for end in ("csv", "xml", "json")]
    csv, xml, _ = (orbit_states(orbit, orbit.own_epoch())[0] for orbit in orbits)
    assert np.array_equal(csv, xml)


def test_a_changed_file_is_read_again(tmp_path):
    orbit = TleOrbit(file=tmp_path / "one.tle")
    with pytest.raises(InputError, match=r"one\.tle"):
        orbit.own_epoch()
    for name, day in [("A", 34.0), ("LONGER", 35.0)]:
        orbit.file.write_text("\n".join([name, *tle_lines(day=day)]))
        assert orbit.own_epoch() == parse_time(f"2018-{day:03.0f}")


def test_lines_may_be_one_text():
    pasted = TleOrbit(lines="\n  " + "\n  ".join(tle_lines()) + "\n")
    assert pasted.own_epoch() == TleOrbit(lines=tle_lines()).own_epoch()


def test_bad_lines_are_located():
    with pytest.raises(InputError, match="either this or lines"):
        TleOrbit()
    with pytest.raises(InputError, match=r"orbit\.lines.*1"):
        TleOrbit(lines=tle_lines()[:1]).element_sets()
