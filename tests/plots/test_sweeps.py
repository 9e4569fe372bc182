"""The figures and tables of any sweep, with failed cases and with outputs left out."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import polhode_scenarios
from polhode import InputError
from polhode_scenarios.views.plots.thinning import extremes, outline
from tests.plots.support import Page, line, words_in

DRAWS = {"rod.break_m": {"uniform": [0, 9]}, "rod.cm_m[0]": {"uniform": [0, 1]}}


def test_a_million_cases_are_sampled_in_little_memory(toy):
    tables = {
        "walk": {"steps": 10},
        "sweep": {"samples": 1_000_000, "method": "random", "random": DRAWS},
        "output": {"keep": ["left_m", "walk_m"]},
    }
    result = toy(tables, chunk_cases=100_000)
    toy({"sweep": {"samples": 40, "random": DRAWS}}).plot(figures="spread")  # imports and fonts
    tracemalloc.start()
    figure = result.plot(figures="spread")["spread"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.path.stat().st_size / 3
    assert "a random 100,000 of 1,000,000 cases" in words_in(figure)
    marks = [item.get_xdata()[0] for item in figure.axes[0].lines]
    assert marks == pytest.approx([4.5, 0.45, 8.55], abs=0.05)


def test_failed_cases_are_left_out_and_counted(toy, cli):
    grid = {"rod.break_m": [0.0, 2.0, 4.0], "rod.cm_m[0]": [0.0, 1.0]}
    result = toy({"sweep": {"grid": grid}}, "a.h5")
    figures = result.plot()
    assert "4 good cases; 2 failed and left out (2 unstable)" in words_in(figures["trends"])
    assert line(figures["trends"].axes[0], "median").tolist() == [[2, 4], [2, 4]]
    assert line(figures["failures"].axes[0], "unstable").tolist() == [[0, 2, 4], [100, 0, 0]]
    assert cli("report", "a.h5")[0] == 0
    text = Page(Path("a.html")).text
    assert "2 of the 6 cases failed" in text
    assert "|left (m)|2|2|3|4|4|" in text


def test_a_sweep_in_which_every_case_failed(toy, cli):
    result = toy({"rod": {"break_m": 0.0}, "sweep": {"grid": {"rod.length_m": [1.0, 2.0]}}}, "a.h5")
    assert list(result.plot()) == ["failures"]
    assert cli("report", "a.h5")[0] == 0
    assert "All 2 cases failed." in Page(Path("a.html")).text


def test_a_failed_case_has_a_report_but_no_figure(cli):
    overrides = {"locate_break.spin_axis": [0.3, 0.0, 1.0]}
    polhode_scenarios.run("mms-locate-break", "a.h5", overrides=overrides)
    status, _, message = cli("plot", "a.h5")
    assert status == 2
    assert "posterior, spacecraft: the case failed (no fit)" in message
    assert cli("report", "a.h5")[0] == 0
    text = Page(Path("a.html")).text
    assert "which failed (no fit)" in text and "No single break fits" in text
    assert "|misfit_sigma|" in text


def test_reduced_outputs_are_drawn_and_absent_ones_named(cli):
    overrides = {
        "propagate.duration_s": 10.0,
        "sweep.grid": {"propagate.rate_deg_s[2]": [100.0, 200.0, 300.0]},
        "output": {"keep": [], "reduce": {"spin_rate_deg_s": ["first"]}},
    }
    result = polhode_scenarios.run("tricom-1r", "a.h5", overrides=overrides)
    axes = result.plot()["trends"].axes[0]
    assert axes.get_xlabel() == "initial rate z (deg/s)"
    expected = np.hypot(np.hypot(17, 11), [100, 200, 300])
    assert axes.lines[0].get_ydata() == pytest.approx(expected)
    with pytest.raises(InputError, match=r"'rates': \[output\] did not keep rate_deg_s"):
        result.plot(figures="rates")
    assert "not drawn: spin: [output] did not keep spin_rate_deg_s" in cli("plot", "a.h5")[2]
    assert cli("report", "a.h5")[0] == 0
    assert "Not drawn: spin" in Page(Path("a.html")).text


def test_thinning_keeps_peaks_and_gaps():
    values = np.zeros(1_000_003)
    values[[123_457, 654_321, 777_777]] = 5.0, -3.0, np.nan
    places = extremes(values)
    assert len(places) < 5000
    assert {0, 123_457, 654_321, 777_777, 1_000_002} <= set(places)
    _, low, high = outline(np.arange(len(values)), values, values)
    assert (low.min(), high.max()) == (-3, 5)
