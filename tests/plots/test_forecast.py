"""A fit's band and record, in the summary, figures, report and export. The data are simulated."""

import csv
import re

import numpy as np
import pytest

from polhode_scenarios import run
from tests.fitting.support import write
from tests.plots.support import Page, line, words_in

DAY = 86400.0
LARES = {"extends": "lares", "propagate": {"duration_days": 30.0, "output_step_s": DAY}}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """Periods over 20 of 30 days. The epoch is the orbit's."""
    folder = tmp_path_factory.mktemp("forecast")
    truth = run(LARES, folder / "truth.h5")
    periods = np.random.default_rng(0).normal(360 / truth["spin_rate_deg_s"][0, :21], 0.01)
    path = write(folder / "periods.csv", "time_s,spin_period_s", truth["time_s"][:21], periods)
    fit = {"telemetry": str(path), "until_s": 15 * DAY, "search_samples": 4, "starts": 1}
    fit["parameters"] = {"propagate.spin_period_s": {"bounds": [11.0, 13.0]}}
    tensor = {"spacecraft.magnetics.eddy_tensor_s_m4": {"relative_sigma": 0.01, "factor": True}}
    return LARES | {"analysis": "fit", "fit": fit, "uncertain": tensor}


@pytest.fixture(scope="module")
def result(scenario, tmp_path_factory):
    return run(scenario, tmp_path_factory.mktemp("forecast") / "fit.h5", workers=1)


def test_the_summary_gives_the_band_its_sources_and_the_record(result):
    band, record, held_back = re.findall(r"^  spin_period_s +(.*)", result.summary(), re.M)
    value, _, sigma = band.split()[:3]
    assert float(value) == pytest.approx(result["curve_spin_period_s"][0, -1], abs=float(sigma))
    assert float(sigma) == pytest.approx(result["curve_sigma_spin_period_s"][0, -1], rel=0.05)
    shares = {source: int(share) for source, share in re.findall(r"(\w+) (\d+) %", band)}
    assert sum(shares.values()) == pytest.approx(100, abs=3) and shares["uncertain"] > 0
    ratios = result["record_ratio_spin_period_s"][0]
    assert [*map(float, record.split())] == pytest.approx(ratios, abs=0.051)
    assert "within 2 sigma" in held_back and "no band" not in result.summary()


def test_the_sources_that_are_drawn_add_up_to_the_band(result):
    axes = result.plot(figures="band")["band"].axes[0]
    _, *sources, _ = (each.get_ydata() for each in axes.lines)
    assert np.linalg.norm(sources, axis=0) == pytest.approx(line(axes, "whole band")[1])
    assert "time from 2012-02-15" in axes.get_xlabel()


def test_each_earlier_forecast_is_drawn_after_its_cut(result):
    figure = result.plot(figures="record")["record"]
    for axes, errors in zip(figure.axes, result["record_error_spin_period_s"][0], strict=True):
        day, drawn = line(axes, "measured minus forecast")
        assert day.min() > line(axes, "cut")[0][0]
        assert drawn == pytest.approx(errors[np.isfinite(errors)])
    assert "rms error" in words_in(figure)


def test_the_report_and_the_export_carry_them(result, cli, tmp_path):
    assert cli("report", result.path, "-o", tmp_path / "fit.html")[0] == 0
    text = Page(tmp_path / "fit.html").text
    assert "share of the variance" in text and "Forecasts from earlier cuts" in text
    assert cli("export", result.path, "--along", "curve_time_s", "-o", tmp_path / "fit.csv")[0] == 0
    *_, last = csv.DictReader((tmp_path / "fit.csv").read_text().splitlines())
    assert last["time_utc"].startswith("2012-03-16")
    parts = [float(last[f"band_part_spin_period_s[{index}]"]) for index in range(5)]
    assert np.linalg.norm(parts) == pytest.approx(float(last["curve_sigma_spin_period_s"]))


def test_few_samples_give_no_record_and_say_so(scenario, tmp_path):
    few = run(scenario, tmp_path / "few.h5", overrides={"fit.until_s": 3 * DAY}, workers=1)
    assert "too few to test the band" in few.summary()
    assert "record" not in few.plot()
