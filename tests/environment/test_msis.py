import csv

import numpy as np
import pytest

from polhode import InputError, KeplerOrbit, MeanOrbit, MsisAtmosphere
from polhode.environment.orbits import orbit_states
from polhode.environment.tables import Tabulator
from polhode.time.clock import Clock
from polhode.time.instants import add_seconds, from_tai, parse_time, to_tai
from polhode_engine.channels import LOG_DENSITY
from tests.environment.support import DAY, LAUNCH, direct_density, sampled

ORBIT = KeplerOrbit(**LAUNCH).replace(epoch=None)


def indices_by_hand(path, times):
    """The MSIS inputs, looked up one at a time from their definition."""
    with path.open() as file:
        days = {row["DATE"]: row for row in csv.DictReader(file)}

    def value(time, column, hours=0):
        then = (time - np.timedelta64(hours, "h")).astype("M8[h]").item()
        return float(days[str(then.date())][column or f"AP{then.hour // 3 + 1}"])

    def row(time):
        ap = [value(time, None, hours) for hours in range(0, 58, 3)]
        history = [value(time, "AP_AVG"), *ap[:4], np.mean(ap[4:12]), np.mean(ap[12:])]
        return value(time, "F10.7_OBS", 24), value(time, "F10.7_OBS_CENTER81"), history

    return [np.array(column) for column in zip(*map(row, times), strict=True)]


@pytest.mark.parametrize(("model", "version"), [("nrlmsise-00", 0), ("msis-2.1", 2.1)])
@pytest.mark.parametrize(
    ("perigee_km", "apogee_km", "tilt", "argument"),
    [
        (187, 2012, 31, 105),
        (187, 2012, 63, 270),
        (150, 900, 90, 90),
        (400, 400, 0, 0),
        (500, 520, 98, 0),
        (200, 35786, 7, 180),
    ],
)
def test_density_follows_pymsis_through_a_storm(
    weather_file, model, version, perigee_km, apogee_km, tilt, argument
):
    shape = {"perigee_km": perigee_km, "apogee_km": apogee_km, "inclination_deg": tilt}
    orbit = MeanOrbit(**shape, arg_perigee_deg=argument, epoch="2015-03-17T11:00:00", decay=False)
    tabulator = Tabulator(orbit, MsisAtmosphere(model=model, indices_file=weather_file), None, DAY)
    seconds, table = sampled(tabulator, 0, int(0.6 * DAY / tabulator.step_s), 0.4)
    instants = add_seconds(tabulator.epoch, seconds)
    indices = indices_by_hand(weather_file, from_tai(instants))
    position, _ = orbit_states(orbit, instants)
    expected = direct_density(instants, position, version, *indices, geomagnetic_activity=-1)
    error = np.abs(np.exp(table[LOG_DENSITY]) / expected - 1)
    assert error[expected > 1e-4 * expected.max()].max() < 0.005
    assert error.max() < 0.02


@pytest.mark.parametrize("epoch", ["2016-12-31T22:10:00.25", "2016-09-01T00:00:00", "2017-03-01"])
def test_days_and_indices_step_in_utc_across_a_leap_second(weather_file, epoch):
    clock = Clock(parse_time(epoch))
    air = MsisAtmosphere(indices_file=weather_file).air(clock)
    steps = np.arange("2016-12-31T03", "2017-01-02T01", 3, "M8[h]")
    steps_s = clock.seconds(to_tai(steps))
    assert air.discontinuities(steps_s[0], steps_s[-1]) == pytest.approx(steps_s[1:], abs=1e-6)

    seconds = np.add.outer(steps_s, [-1.5, 0.0, 0.5]).ravel()
    instants, position = clock.instants(seconds), np.tile([4e6, 3e6, 4.6e6], (len(seconds), 1))
    indices = indices_by_hand(weather_file, from_tai(instants))
    expected = direct_density(instants, position, 0, *indices, geomagnetic_activity=-1)
    for log_density in air.log_density, air.approximate:
        found = np.exp(log_density(seconds, seconds, position.T))
        assert found / expected == pytest.approx(1, abs=1e-4)


def test_constant_indices_and_the_density_factor_reach_the_model():
    air = MsisAtmosphere(f107_sfu=180.0, f107_average_sfu=140.0, ap=30.0, density_factor=1.5)
    tabulator = Tabulator(ORBIT, air, "2018-02-03T23:50", DAY)
    seconds, table = sampled(tabulator, 0, 15, 0.0)
    indices = np.full(15, 180.0), np.full(15, 140.0), np.full((15, 7), 30.0)
    expected = direct_density(add_seconds(tabulator.epoch, seconds), table[:3].T, 0, *indices)
    assert np.exp(table[LOG_DENSITY]) / expected == pytest.approx(1.5, rel=1e-4)


def test_both_forms_of_the_file_give_the_same_indices(weather_file):
    times = np.arange("2018-02-01", "2018-09-01", 7, "M8[h]")
    forms = (weather_file, weather_file.with_suffix(".txt"))
    found, text = (MsisAtmosphere(indices_file=form).indices().at(times) for form in forms)
    for one, other, expected in zip(found, text, indices_by_hand(weather_file, times), strict=True):
        assert one == pytest.approx(expected)
        assert other == pytest.approx(expected, abs=0.11)


def without_days(weather_file, tmp_path, *days):
    lines = weather_file.read_text().splitlines()
    path = tmp_path / "holes.csv"
    path.write_text("\n".join(line for line in lines if not line.startswith(days)))
    return MsisAtmosphere(indices_file=path)


def test_a_short_gap_is_filled_and_reported_once(weather_file, tmp_path, caplog):
    air = without_days(weather_file, tmp_path, "2018-02-05")
    Tabulator(ORBIT, air, "2018-03-03", DAY)
    assert not caplog.text
    for _ in range(2):
        Tabulator(ORBIT, air, "2018-02-03", 5 * DAY)
    assert caplog.text.count("values missing on 2018-02-05") == 1
    before, during, after = air.indices().at(np.arange("2018-02-05", "2018-02-08", dtype="M8[D]"))[
        0
    ]
    assert during == pytest.approx((before + after) / 2)


def test_a_long_gap_and_the_ends_of_the_file_are_refused(weather_file, tmp_path):
    air = without_days(weather_file, tmp_path, "2018-02-1")
    with pytest.raises(InputError, match=r"lacks the indices for 2018-02-10: a gap"):
        Tabulator(ORBIT, air, "2018-02-03", 30 * DAY)
    for start, missing in [("2013-06-01",) * 2, ("2014-01-02",) * 2, ("2019-12-31", "2020-01-01")]:
        with pytest.raises(InputError, match=f"{missing}: it runs from 2014-01-01 to 2019-12-31"):
            Tabulator(ORBIT, air, start, 2 * DAY)
    assert np.isfinite(Tabulator(ORBIT, air, "2019-12-31", DAY).window(1430, 20)).all()


def test_a_radio_burst_is_reported_and_replaced_unless_kept(weather_file, caplog):
    air, day_after = MsisAtmosphere(indices_file=weather_file), np.array(["2015-06-23"], "M8[D]")
    Tabulator(ORBIT, air, "2015-06-20", 5 * DAY)
    assert "2015-06-22 (a radio burst?)" in caplog.text
    assert air.indices().at(day_after)[0] < 140
    assert air.replace(flux_outliers="keep").indices().at(day_after)[0] > 240


def test_monthly_forecasts_need_an_ap(data, caplog):
    air = MsisAtmosphere(indices_file=data / "spaceweather/SW-All_tail_with_predictions.csv")
    with pytest.raises(InputError, match=r"give atmosphere\.ap"):
        Tabulator(ORBIT, air, "2029-01-10", DAY)
    table = Tabulator(ORBIT, air.replace(ap=12.0), "2029-01-10", 100 * DAY).window(0, 10)
    assert np.isfinite(table).all()
    assert "only forecasts" in caplog.text


def test_indices_must_come_from_one_source(tmp_path):
    with pytest.raises(InputError, match="f107_sfu: is required without an indices_file"):
        MsisAtmosphere(ap=5.0)
    with pytest.raises(InputError, match="f107_sfu: cannot be given as well"):
        MsisAtmosphere(f107_sfu=100.0, indices_file=tmp_path / "SW-All.csv")
