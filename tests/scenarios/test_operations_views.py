"""What the summary, the figure, the report and the export say of slews, fuel and the Sun."""

import numpy as np
import pytest

import polhode_scenarios
from polhode_scenarios.views.export.attitude import export_aem

TANK = {"capacity_kg": 1.0, "position_m": [0.0, 0.0, 0.0], "radius_m": 0.1}
SPACECRAFT = {
    "body": {"mass_kg": 90.0, "inertia_kg_m2": np.diag([30.0, 30.0, 50.0]).tolist()},
    "tanks": {"main": TANK},
    "thrusters": {"moment_arm_m": 0.5, "specific_impulse_s": 60.0},
}
ORBIT = {"model": "kepler", "epoch": "2021-03-01T00:00:00Z", "inclination_deg": 40.0}
ORBIT |= {"perigee_km": 700.0, "apogee_km": 30000.0, "raan_deg": 70.0}
SETTINGS = {
    "spin_rate_deg_s": 6.0,
    "ra_deg": 20.0,
    "dec_deg": 35.0,
    "duration_days": 4.0,
    "torques": ["gravity-gradient"],
    "record": ["sun"],
    "deadband": {"ra_deg": 20.0, "dec_deg": 35.0, "angle_deg": 0.2},
    "events": {"trim": {"time_s": 60.0, "ra_deg": 20.0, "dec_deg": 35.1}},
}
TABLES = {"analysis": "propagate", "spacecraft": SPACECRAFT, "orbit": ORBIT, "propagate": SETTINGS}


def test_every_view_of_one_case_has_its_slews(tmp_path):
    result = polhode_scenarios.run(TABLES, tmp_path / "one.h5")
    count, summary = int(result["slew_count"][0, -1]), result.summary()
    assert f"{count} slews turn the axis" in summary
    assert summary.count("deadband\n") == count - 1 > 1
    assert "2021-03-01T00:01" in summary and "events.trim" in summary
    assert "was missed" not in summary
    table = result.to_dataframe(along="slew")
    assert table["slew_fuel_kg"].sum() == pytest.approx(result["fuel_used_kg"][0, -1])
    assert len(table) == count and table["time_utc"][0].startswith("2021-03-01T00:01:00")
    assert {"sun_angle_deg", "drift_deg", "shadow_time_s"} <= set(result.to_dataframe())
    chart = result.plot(figures=["operations"])["operations"].axes[0]
    starts = [line.get_xydata()[0] for line in chart.lines if line.get_label() == "slew"]
    assert np.hypot(*np.transpose(starts[1:])) == pytest.approx([0.2] * (count - 1), rel=1e-3)


def test_a_case_that_runs_dry_lists_the_slews_that_it_made(tmp_path):
    result = polhode_scenarios.run(
        TABLES, tmp_path / "dry.h5", overrides={"spacecraft.fuel_fraction": 1.3e-4}
    )
    assert "The fuel runs out after" in result.summary()
    assert "2 slews turn the axis" in result.summary()


def test_percentiles_of_the_fuel_say_that_they_leave_out_the_cases_that_ran_dry(tmp_path):
    sweep = {"samples": 16, "random": {"spacecraft.fuel_fraction": {"uniform": [0.0, 2e-3]}}}
    sweep["random"]["propagate.spin_rate_deg_s"] = {"uniform": [5.0, 7.0]}
    summary = polhode_scenarios.run(TABLES | {"sweep": sweep}, tmp_path / "many.h5").summary()
    assert "Among the cases that reach the end, the fuel used has a median" in summary
    assert "Its 99th percentile is" in summary
    assert "Among the cases that run out of fuel" in summary


def test_an_output_at_the_edge_of_a_wide_deadband_does_not_end_the_attitude_file(tmp_path):
    settings = SETTINGS | {"deadband": SETTINGS["deadband"] | {"angle_deg": 6.0}, "events": {}}
    settings |= {"spin_rate_deg_s": 120.0, "duration_days": 300.0}
    first = polhode_scenarios.run(TABLES | {"propagate": settings}, tmp_path / "first.h5")
    slew_s = first["slew_time_s"][0, 0]
    settings["output_times_s"] = list(slew_s - 1.0 + 3600.0 * np.arange(-3, 4))
    result = polhode_scenarios.run(TABLES | {"propagate": settings}, tmp_path / "edge.h5")
    assert np.degrees(result["momentum_error"][0, 3]) > 10.0 and not result["phase_known"][0, 3]
    export_aem(result, tmp_path / "edge.aem")
    assert result.to_dataframe()["time_utc"].iloc[-1][:19] in (tmp_path / "edge.aem").read_text()
