"""What the summary, the warnings, the plots and the exports say of a long span's error."""

import csv
from pathlib import Path

import numpy as np
import pytest

import polhode
from polhode_scenarios import run
from polhode_scenarios.execution.plan import load
from polhode_scenarios.views.export.attitude import export_aem
from polhode_scenarios.views.export.table import export_csv
from tests.attitude.soundness import momentum_errors
from tests.plots.support import words_in

ENVISAT = (Path(__file__).parents[1] / "reference/fleet/envisat-2.7dps.toml").read_text()
REGULAR = ENVISAT.replace("180.0", "4.0")
# As slow as the orbit, so that the gravity gradient tumbles it.
CHAOTIC = REGULAR.replace("[0.1, 0.2, 2.67]", "[0.05, 0.06, 0.07]")


@pytest.fixture
def ran(tmp_path):
    def ran(text, **overrides):
        (tmp_path / "case.toml").write_text(text)
        return run(
            tmp_path / "case.toml", tmp_path / "case.h5", overrides=overrides, overwrite=True
        )

    return ran


def test_regular_motion_states_its_method_and_error(ran, tmp_path):
    result = ran(REGULAR)
    assert "Integrated by the splitting method throughout." in result.summary()
    assert f"momentum: {result['momentum_error'].max():.1e} (relative)." in result.summary()
    assert "chao" not in result.summary()
    assert not result.warnings
    assert "chaotic" not in words_in(result.plot(figures="spin")["spin"])
    export_csv(result, tmp_path / "case.csv")
    rows = csv.DictReader((tmp_path / "case.csv").read_text().splitlines())
    assert float(next(rows)["predictable_until_s"]) == np.inf


def test_chaos_is_told_everywhere(ran, tmp_path):
    result = ran(CHAOTIC)
    assert "The motion is chaotic after" in result.summary()
    assert "error passes 10 deg" in result.summary()
    assert any("chaotic" in warning for warning in result.warnings)
    for figure in result.plot(figures=["spin", "error"]).values():
        assert "chaotic: one history of many" in words_in(figure)
    assert np.isnan(result["quaternion"][0, -1]).all()
    given = load(tmp_path / "case.toml").scenario
    history = polhode.propagate(given.spacecraft, given.propagate, given.orbit)
    assert history.warnings == result.warnings


def test_the_suggested_ensemble_runs_and_a_sample_is_measured(ran, tmp_path):
    lines = [line for line in ran(CHAOTIC).summary().splitlines() if line.startswith("  ")]
    result = ran(CHAOTIC + "\n".join(lines))
    assert "in a sample, 8 of 64 cases" in result.summary()
    assert "chaotic in 8 of 8 measured cases" in result.summary()
    (drawn,) = result.plot(figures="error")["error"].axes[0].lines
    assert drawn.get_ydata()[-1] == np.nanmax(result["momentum_error"][:, -1])
    assert "keeps its attitude only if its error is measured" in result.summary()
    with pytest.raises(polhode.InputError, match="--case 1"):
        export_aem(result, tmp_path / "case.aem", case=1)


def test_direct_integration_measures_unless_told_not_to(ran):
    direct = {"propagate.method": "direct"}
    assert "is chaotic" in ran(CHAOTIC, **direct).summary()
    assert "were not measured" in ran(CHAOTIC, **direct, **{"propagate.error_cases": 0}).summary()


def test_the_precession_of_mms_states_a_useful_error_that_follows_the_tolerance(ran):
    mms = 'extends = "mms-precession"\n[propagate]\nduration_days = 30.0\nbooms = "frozen"\n'
    want = ran(mms + 'method = "direct"\nerror_cases = 0')["momentum_n_m_s"][0]
    errors = []
    for asked in "", "averaging_tolerance = 1.4e-3", "averaging_tolerance = 1e-4":
        result = ran(mms + asked)
        errors.append(momentum_errors(result["momentum_n_m_s"][0], want).max())
        assert result["averaged_fraction"][0, 1:].min() == 1
        assert errors[-1] < result["momentum_error"].max() < 10 * errors[0]
        assert not result.warnings
    assert errors[2] < errors[1] < errors[0]
    assert errors[2] < errors[0] / 5


def test_a_missed_tolerance_is_said_to_be(ran):
    sensitive = REGULAR.replace("[0.1, 0.2, 2.67]", "[0.3, 0.3, 0.2]")
    result = ran(sensitive + "[sweep]\ngrid.'propagate.averaging_tolerance' = [0.1, 1e-4]")
    assert result["momentum_error"][1].max() > 1e-4
    assert "averaging_tolerance of 0.0001 was missed" in result.summary()
    assert "averaging_tolerance was missed" in result.warnings[0]
    met = ran(sensitive, **{"propagate.averaging_tolerance": 0.1})
    assert "was missed" not in met.summary()
    assert not met.warnings


def test_a_direct_run_is_not_said_to_miss_the_tolerance_of_averaging(ran):
    result = ran(REGULAR + "averaging_tolerance = 1e-8\ntolerance = 1e-6")
    assert not result["split_steps"].any() and not result["averaged_steps"].any()
    assert result["momentum_error"].max() > 1e-8
    assert not result.warnings
    assert "was missed" not in result.summary()
    assert "A smaller propagate.tolerance would reduce it." in result.summary()
