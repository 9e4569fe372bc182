"""What a sweep's summary says, and how two results compare."""

import re
from pathlib import Path

import numpy as np
import pytest

import polhode
from polhode import InputError
from polhode.core.keys import short_names
from polhode.core.units import format_duration
from polhode_scenarios import compare, load_spacecraft, open_result, run
from tests.plots.support import Page, words_in

BREAK, FUEL = "spacecraft.booms.sdp1.break_m", "spacecraft.fuel_fraction"
DRAWS = {"rod.break_m": {"uniform": [1, 9]}, "rod.cm_m[0]": {"uniform": [0, 1]}}
TOPPLE = {
    "samples": 4096,
    "seed": 1,
    "random": {
        BREAK: {"uniform": [0.0, 58.9]},
        FUEL: {"uniform": [0.0, 1.0]},
        "spacecraft.body.inertia_kg_m2[2][2]": {"normal": [1260.0, 30.0]},
    },
}
SPINNER = {
    "analysis": "propagate",
    "spacecraft": {"body": {"mass_kg": 40.0, "inertia_kg_m2": np.diag([2.0, 2, 3]).tolist()}},
    "propagate": {"spin_rate_deg_s": 30.0, "ra_deg": 0.0, "dec_deg": 20.0, "duration_s": 60.0},
}
POINTING = {"propagate.ra_deg": {"normal": [0, 2]}, "propagate.dec_deg": {"normal": [20, 2]}}


def estimates(text, start):
    """The values and errors on the first line that starts so."""
    line = next(line for line in text.splitlines() if line.strip().startswith(start))
    return np.array(re.findall(r"(-?[\d.]+) \+- ([\d.]+)", line), float).T


def test_a_marginal_spinner(cli):
    result = run("mms", "a.h5", overrides={"sweep": TOPPLE})
    text = result.summary()
    toppled = int((result["coning_deg"] > 45).sum())
    low, high = re.search(rf"in {toppled} of 4,096 cases: .* \((.*) to (.*) %\)", text).groups()
    assert float(low) < 0.55 < float(high)
    drivers = text[text.index("driven by") :]
    for start, total in (("coning_deg", 82), ("fuel_fraction", 26), ("break_m", 14)):
        values, errors = estimates(drivers, start)
        assert abs(values[1] - total) < 3 * errors[1] < 6 and values[0] < values[1]
    assert cli("report", "a.h5")[0] == 0
    assert "ConclusionThe spacecraft topples" in Page(Path("a.html")).text


def test_a_pointing_across_right_ascension_zero(cli):
    result = run(SPINNER | {"sweep": {"samples": 256, "random": POINTING}}, "a.h5")
    text = result.summary(every_output=True)
    assert "pointing cone" in text.splitlines()[1]
    values, errors = estimates(text, "After 60 s, a pointing")
    assert (np.abs(values - [4.75, 0, 20]) < 3 * errors + 0.02).all()
    values, errors = estimates(text, "ra_deg at the end")
    assert (np.abs(values - [-3.29, 0, 3.29]) < 3 * errors).all()
    assert "spin_rate_deg_s at the end = 30" in text
    assert "spin_rate" not in text[text.index("driven by") :]
    figures = result.plot(figures=["pointing"])
    assert "At the end: radius 4." in words_in(figures["pointing"])
    assert cli("plot", "a.h5", "--list")[1].split()[0] == "pointing"


def test_each_point_of_a_grid_has_its_own_statistics(toy):
    random = {"rod.length_m": {"uniform": [10, 12]}}
    sweep = {"samples": 512, "grid": {"rod.cm_m[2]": [1, 3]}, "random": random}
    text = toy({"sweep": sweep}).summary(datasets=["spread_m2[2][2]", "left_m"])
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert "spread_m2[2][2], cm_m[2] = 1 1 1 1 1 1" in lines
    assert "spread_m2[2][2], cm_m[2] = 3 9 9 9 9 9" in lines
    assert estimates(text, "left_m, cm_m[2] = 3")[0] == pytest.approx([10.1, 11, 11.9], abs=0.03)


def test_outputs_and_inputs_can_be_chosen(toy, cli):
    result = toy({"sweep": {"samples": 64, "random": DRAWS}}, "a.h5")
    shown = cli("show", "a.h5", "--dataset", "spread_m2[0][0]", "--input", "cm_m[0]")[1]
    assert "spread_m2[0][0]" in shown and "left_m" not in shown and "break_m" not in shown
    (axes,) = result.plot(datasets="spread_m2[0][2]", inputs="cm_m[0]")["trends"].axes
    assert axes.lines[0].get_ydata() == pytest.approx(result["rod.cm_m[0]"])
    for options, cause in [
        (("--dataset", "lef_m"), "left_m"),
        (("--dataset", "spread_m2[5]"), "its shape is"),
        (("--input", "length_m"), "one of break_m, cm_m[0]"),
    ]:
        for verb in ("show", "plot", "report"):
            status, _, message = cli(verb, "a.h5", *options)
            assert status == 2 and options[0] in message and cause in message


def test_named_steps_are_drawn_against_their_names(cli):
    keys = ",".join(f"spacecraft.booms.sdp{i}.deployed_m" for i in (1, 2, 3, 4))
    Path("steps.csv").write_text(f"name,{keys}\nstart,5,5,5,5\npair,20,5,20,5\nall,20,20,20,20\n")
    result = run("mms", "a.h5", overrides={"sweep.cases": "steps.csv"})
    figures = result.plot()
    assert next(iter(figures)) == "cases" and not {"break", "trends"} & set(figures)
    labels = [label.get_text() for label in figures["cases"].axes[-1].get_xticklabels()]
    assert labels == ["start", "pair", "all"]
    major = next(axes for axes in figures["cases"].axes if "major" in axes.get_ylabel())
    assert major.lines[0].get_ydata() == pytest.approx(
        np.linalg.eigvalsh(result["inertia_kg_m2"])[:, 2]
    )


def test_the_best_viscosity_is_named(cli):
    overrides = {
        "analysis": "modes",
        "modes.spin_rate_deg_s": 18.6,
        "spacecraft.damper": {"inertia_kg_m2": 15.0, "viscosity_n_m_s": 1.0},
        "sweep.grid": {"spacecraft.damper.viscosity_n_m_s": [0.01, 7.0, 5000.0]},
    }
    result = run("mms", "a.h5", overrides=overrides)
    assert result["nutation_time_constant_s"].argmin() == 1
    assert "best viscosity swept is 7 N m s" in result.summary().splitlines()[1]
    assert "best: damper viscosity 7 N m s" in words_in(result.plot(figures="nutation")["nutation"])


def test_a_paired_comparison_sees_a_change_below_the_sampling_error(toy):
    def result(longest, seed):
        random = {"rod.length_m": {"uniform": [10, longest]}}
        return toy({"sweep": {"samples": 400, "seed": seed, "method": "random", "random": random}})

    def median(comparison):
        return next(
            x for x in comparison.changes if (x.output, x.statistic) == ("left_m", "median")
        )

    first = result(20, 1)
    paired, apart = compare(first, result(20.1, 1)), compare(first, result(20.1, 2))
    assert paired.paired and list(paired.inputs) == ["sweep.random.rod.length_m.uniform"]
    change = median(paired)
    assert change.difference.value == pytest.approx(0.05, abs=0.01) and change.significant
    assert change.difference.error < 0.01 < 0.15 < change.first.error
    assert not apart.paired and not median(apart).significant
    assert "within sampling error" in str(apart)


def test_compare_draws_both_and_replaces_nothing(toy, cli):
    for name, length in (("a.h5", 10.0), ("b.h5", 12.0)):
        toy({"rod": {"length_m": length}, "sweep": {"samples": 64, "random": DRAWS}}, name)
    status, output, _ = cli("compare", "a.h5", "b.h5")
    assert status == 0 and re.search(r"rod.length_m +10.0 +12.0", output)
    figure = Path("a-vs-b-spread.png")
    figure.write_bytes(b"mine")
    status, again, message = cli("compare", "a.h5", "b.h5")
    assert (status, again) == (0, output) and "--overwrite" in message
    assert cli("compare", "a.h5", "b.h5", "-o", figure)[0] == 2 and figure.read_bytes() == b"mine"
    assert cli("compare", "a.h5", "b.h5", "-o", figure, "--overwrite")[0] == 0
    assert figure.read_bytes().startswith(b"\x89PNG")
    spread = compare("a.h5", "b.h5").plot()["spread"]
    assert [line.get_label() for line in spread.axes[0].lines] == ["A: a", "B: b"]


def test_single_cases_and_old_results_compare(toy):
    craft = load_spacecraft("mms")
    first, second = (polhode.equilibrium(craft.replace(fuel_fraction=x)) for x in (0.5, 0.6))
    comparison = compare(first, second, datasets="mass_kg")
    assert comparison.inputs == {FUEL: (0.5, 0.6)}
    (change,) = comparison.changes
    assert (change.difference.value, change.difference.error) == (second.mass_kg - first.mass_kg, 0)
    assert list(comparison.plot()) == ["values"]
    old = [open_result(Path(__file__).with_name(f"format-{n}.h5")) for n in (1, 2)]
    assert "coning_deg" in str(compare(*old)) and compare(*old).plot()
    with pytest.raises(InputError, match="no output in common"):
        compare(first, toy())


def test_the_bodys_mass_properties_are_not_named_like_the_outputs():
    keys = ["spacecraft.body.cm_m[2]", "spacecraft.body.mass_kg", "spacecraft.fuel_fraction"]
    assert short_names(keys) == ["body.cm_m[2]", "body.mass_kg", "fuel_fraction"]


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (0.25, "0.25 s"),
        (9480, "158 min"),
        (10800, "3 h"),
        (864e3, "10 days"),
        (1728e6, "20000 days"),
    ],
)
def test_a_duration_has_the_unit_that_suits_it(seconds, text):
    assert format_duration(seconds) == text
