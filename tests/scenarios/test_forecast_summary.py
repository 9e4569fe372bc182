"""How the summary of a fit writes a value beside its sigma."""

import pytest

from polhode_scenarios.analyses.forecast_summary import with_sigma


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [(18.43412, 0.0066, "18.434 +- 0.0066"), (-0.0, 0.0, "0 +- 0"), (0.3, 0.0, "0.3 +- 0")],
)
def test_a_value_has_no_needless_digits(value, sigma, text):
    assert " ".join(with_sigma(value, sigma)) == text
