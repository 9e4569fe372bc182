"""Cases that averaging must refuse at once do not reach it, and nothing else changes."""

import numpy as np
import pytest

from polhode.attitude import driver
from tests.attitude.bodies import AIR, ORBIT, assert_identical, spin
from tests.attitude.test_long_span import AERO, boxed


@pytest.mark.parametrize("rate_deg_s", [[8.0, 0.1, 0.1], [30.0, 30.0, 20.0]])
def test_a_slow_spin_or_a_tumble_never_calls_the_averaging(monkeypatch, rate_deg_s):
    monkeypatch.setattr(driver, "average_long_spans", lambda *_: pytest.fail("it was called"))
    history = spin(boxed(), ORBIT, AIR, duration_days=20.0, rate_deg_s=rate_deg_s, **AERO)
    assert history.status == 0
    assert not history.averaged_fraction.any()


def test_the_whole_rule_gives_the_same_results(monkeypatch):
    rng, count = np.random.default_rng(1), 24
    axes = np.eye(3)[rng.choice([0, 2], count)] + rng.normal(0.0, 0.2, (count, 3))
    rates = rng.uniform(9.0, 20.0, (count, 1)) * axes
    settings = {"duration_days": 15.0, "rate_deg_s": rates, "error_cases": 4}
    settings |= {"torques": ["aerodynamic"], "output_step_s": 3600.0}
    screen, refused = driver.without_refused, []

    def counted(batch, queue, *rest):
        refused.append(len(queue) - len(left := screen(batch, queue, *rest)))
        return left

    monkeypatch.setattr(driver, "without_refused", counted)
    early = spin(boxed(), ORBIT, AIR, **settings)
    monkeypatch.setattr(driver, "without_refused", lambda _, queue, *rest: queue)
    assert_identical(early, spin(boxed(), ORBIT, AIR, **settings))
    assert sum(refused) > 4
    assert early.averaged_fraction.any()
