"""Forecast bands from many cuts of the public records, as docs/methods/validation.md reports."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from polhode.fitting import band
from polhode_scenarios import run

pytestmark = pytest.mark.slow
SCENARIOS = Path(__file__).parents[2] / "docs/flown"
MONTH_S = 30 * 86400.0


def fitted(data, tmp_path, name, until=None):
    scenario = tomllib.loads((SCENARIOS / f"{name}-fit.toml").read_text())
    fit = scenario["fit"]
    fit["telemetry"] = [str(data / "spin" / file) for file in np.atleast_1d(fit["telemetry"])]
    fit.pop("until", None)
    fit |= {"search_samples": 4, "starts": 1} | ({"until": until} if until else {})
    result = run(scenario, tmp_path / f"{name}-{(until or '')[:10]}.h5")
    assert result["status"].tolist() == [0]
    return result


def ratio(result, name, error, sigma):
    """The rms of 30-day means of the error, each over the band and its own scatter together."""
    residual = result[f"residual_{name}"][0][np.isfinite(result[f"noise_{name}"][0])]
    scatter = np.std(np.diff(residual)) / np.sqrt(2)
    months = np.where(np.isfinite(error), result["time_s"] // MONTH_S, np.nan)
    groups = [months == month for month in np.unique(months[np.isfinite(months)])]
    each = [error[m].mean() / np.hypot(sigma[m].mean(), scatter / np.sqrt(m.sum())) for m in groups]
    return np.sqrt(np.mean(np.square(each)))


def assert_bands_hold(label, ratios):
    mean = np.exp(np.mean(np.log(ratios)))
    print(f"\n{label}: {np.round(ratios, 2)}, {mean:.2f} in the geometric mean")
    assert np.max(ratios) <= 2.5 and mean > 0.25


@pytest.mark.parametrize(
    ("satellite", "names"),
    [
        ("lares", ["spin_period_s", "ra_deg", "dec_deg"]),
        ("topex", ["spin_period_s"]),
        ("ajisai", ["spin_period_s", "dec_deg"]),
    ],
)
def test_the_record_of_seven_cuts(data, tmp_path, monkeypatch, satellite, names):
    monkeypatch.setattr(band, "CUTS", np.linspace(0.2, 0.8, 7))
    result = fitted(data, tmp_path, satellite)
    for name in names:
        cuts = zip(
            result[f"record_error_{name}"][0], result[f"record_sigma_{name}"][0], strict=True
        )
        ratios = [ratio(result, name, *cut) for cut in cuts if np.isfinite(cut[0]).any()]
        assert len(ratios) >= 4  # Ajisai's periods begin six years after its axes
        assert_bands_hold(f"{satellite}, {name}", ratios)


def test_fits_to_a_few_rates_of_envisat(data, tmp_path):
    name, ratios = "spin_rate_deg_s", []
    for until in "2014-01-01", "2015-06-01", "2016-07-01", "2016-10-01":
        result = fitted(data, tmp_path, "envisat", f"{until}T00:00:00Z")
        later = result["time_s"] > result["fitted_until_s"][0]
        error = np.where(later, result[f"residual_{name}"][0], np.nan)
        ratios.append(ratio(result, name, error, result[f"fitted_sigma_{name}"][0]))
    assert_bands_hold("envisat", ratios)
