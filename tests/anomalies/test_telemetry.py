"""Searches of telemetry, alone and with other observations, on a spacecraft as it was built."""

import numpy as np
import pytest

from polhode import InputError, Propagation, Status, equilibrium, locate_break, propagate
from polhode_scenarios import open_result, run
from tests.anomalies.spinner import RATE_DEG_S, SPINNER
from tests.anomalies.truths import Truth, write_gyro, write_sun
from tests.mass.craft import broken

BUILT = SPINNER.with_values(
    {
        "fuel_fraction": 0.55,
        "body.inertia_kg_m2[0][0]": 22.3,
        "body.inertia_kg_m2[2][2]": 32.6,
        "boom_designs.wire[0].density_kg_m": 0.0041,
    }
)
GIVEN = {"spin_rate_deg_s": RATE_DEG_S, "event_time_s": 0.0}
BREAK_M = 8.0


@pytest.fixture(scope="module")
def truth():
    return Truth(BUILT, RATE_DEG_S, 240.0, boom="b", break_m=BREAK_M)


@pytest.fixture(scope="module")
def gyro(truth):
    return truth.gyro(0.5, 0.003, np.random.default_rng(0))


@pytest.fixture(scope="module")
def found(gyro):
    return locate_break(SPINNER, telemetry=gyro, **GIVEN)


def assert_placed(found, width_m=0.15):
    low, high = found.break_interval_m
    assert found.boom == "b"
    assert low < BREAK_M < high < low + width_m


def test_a_gyro_places_the_break_and_gives_the_mass_properties_as_built(found):
    assert_placed(found)
    assert found.limited_by == "limp_wire"
    assert sum(found.variance_share.values()) == pytest.approx(1, abs=0.01)
    truth = equilibrium(broken(BUILT, b=BREAK_M))
    errors = np.diag(found.inertia_kg_m2 - truth.inertia_kg_m2)
    assert (abs(errors) < 3 * np.diag(found.inertia_sigma_kg_m2)).all()
    assert abs(found.mass_kg - truth.mass_kg) < 3 * found.mass_sigma_kg
    assert np.nanstd(found.gyro_rate_deg_s - found.fitted_gyro_rate_deg_s) == pytest.approx(
        0.003, rel=0.1
    )
    assert np.percentile(found.draw_break_m, [2.5, 97.5]) == pytest.approx(
        found.break_interval_m, abs=0.005
    )


def test_a_cm_shift_combines_with_the_waveform_or_contradicts_it(gyro, found):
    shift = equilibrium(broken(BUILT, b=BREAK_M)).cm_m - equilibrium(BUILT).cm_m
    both = locate_break(
        SPINNER, telemetry=gyro, cm_shift_m=[shift, -shift], cm_shift_sigma_m=[1e-6] * 3, **GIVEN
    )
    assert both.status.tolist() == [Status.OK, Status.NO_FIT]
    assert_placed(both.case(0))
    np.testing.assert_allclose(both.axis_only_interval_m[0], found.break_interval_m, atol=1e-6)
    assert both.variance_share["cm_shift"][0] > 0


def test_passes_in_several_files_add_up_and_a_repeated_one_counts_once(gyro, tmp_path):
    time, rate = gyro
    first = write_gyro(tmp_path / "a.csv", time[:160], rate[:160])
    second = write_gyro(tmp_path / "b.csv", time[160:], rate[160:])
    one, again, two = (
        locate_break(SPINNER, telemetry=files, **GIVEN)
        for files in (first, [first, first], [second, first])
    )
    assert again.break_interval_m.tolist() == one.break_interval_m.tolist()
    assert_placed(two)
    assert two.variance_share["telemetry"] < one.variance_share["telemetry"]


def test_a_late_record_gives_its_own_spin_rate_if_the_stated_one_is_wrong(gyro):
    found = locate_break(SPINNER, telemetry=(gyro[0][240:], gyro[1][240:]), spin_rate_deg_s=80)
    assert_placed(found, 0.3)
    assert found.spin_rate_deg_s == pytest.approx(RATE_DEG_S, rel=0.005)


def test_sun_pulses_place_the_break(truth, tmp_path):
    pulses = truth.sun_pulses(3e-5, 0.02, np.random.default_rng(0))
    found = locate_break(SPINNER, telemetry=write_sun(tmp_path / "sun.csv", *pulses), **GIVEN)
    assert_placed(found, 0.3)
    assert len(found.plot(figures="fit")["fit"].axes) == 6


def test_two_breaks_get_a_status_and_advice_and_their_fit_is_drawn(tmp_path):
    events = {
        name: {"time_s": 0, "boom": name, "break_m": at} for name, at in (("a", 6), ("b", 11))
    }
    span = {"duration_s": 60, "output_step_s": 0.5, "events": events}
    flight = propagate(BUILT, Propagation(booms="free", spin_rate_deg_s=RATE_DEG_S, **span))
    rate = np.random.default_rng(0).normal(flight.rate_deg_s, 0.003)
    search = GIVEN | {"telemetry": str(write_gyro(tmp_path / "gyro.csv", flight.time_s, rate))}
    spacecraft = SPINNER.model_dump(mode="json", exclude_none=True)
    scenario = {"analysis": "locate-break", "spacecraft": spacecraft, "locate_break": search}
    result = run(scenario, tmp_path / "a.h5")
    assert result["status"].tolist() == [Status.NO_FIT]
    assert "Suspect a second break, or a description that is wrong" in result.summary()
    assert len(result.plot(figures="fit")["fit"].axes) == 2


def test_the_figures_show_the_fit_and_the_modes_of_a_saved_search(found, tmp_path):
    figures = open_result(found.save(tmp_path / "a.h5")).plot(figures=["fit", "ringing"])
    data, residuals, _, near = figures["fit"].axes
    np.testing.assert_allclose(data.lines[0].get_ydata(), data.lines[1].get_ydata(), atol=0.015)
    assert np.nanstd(residuals.lines[0].get_ydata()) == pytest.approx(0.003, rel=0.15)
    assert near.get_xlim()[0] < BREAK_M < near.get_xlim()[1]
    spectrum, *marks = figures["ringing"].axes[1].lines
    peak = spectrum.get_xdata()[spectrum.get_ydata().argmax()]
    assert min(abs(mark.get_xdata()[0] - peak) for mark in marks) < 0.005


def test_a_file_of_another_sensor_is_refused(tmp_path):
    (path := tmp_path / "field.csv").write_text("time_s,bx_nt,by_nt,bz_nt\n0,1,2,3\n1,2,3,4\n")
    with pytest.raises(InputError, match="must hold gyro rates or sun pulses"):
        locate_break(SPINNER, telemetry=path)
