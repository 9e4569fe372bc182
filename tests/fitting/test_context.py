"""A fit gives the same result on any number of cores, and after any interruption."""

import numpy as np
import pytest

from polhode import Monitor, fit_spin
from polhode.fitting.model import ForwardModel
from tests.fitting.support import GYRO, RATE, VISCOSITY, craft, fit_of, flown, motion, write

SETTINGS = motion([100.0, 20.0, -30.0], 100.0, 200)


class Stopping(Monitor):
    def __init__(self, snapshot=None, at=2.0):
        self.snapshot, self.at, self.fractions = snapshot, at, []

    def resume(self):
        return self.snapshot

    def report(self, fraction_done, snapshot=None):
        self.fractions.append(fraction_done)
        if snapshot and fraction_done >= self.at:
            self.snapshot = snapshot()
            raise KeyboardInterrupt


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    truth = flown(craft(3e-6), SETTINGS)
    rates = truth.rate_deg_s + np.random.default_rng(0).normal(0, 0.3, truth.rate_deg_s.shape)
    path = write(tmp_path_factory.mktemp("fit") / "gyro.csv", GYRO, truth.time_s, rates)
    return fit_of(path, {VISCOSITY: (1e-8, 1e-4, "log"), RATE: (-150, 150)})


@pytest.fixture(autouse=True)
def threads_however_short_the_calls(monkeypatch):
    monkeypatch.setattr("polhode.fitting.context._WORTH_THREADS_S", 0.0)


@pytest.fixture(scope="module")
def whole(fit):
    return fit_spin(craft(), SETTINGS, fit, workers=1)


def assert_same(one, other):
    for name, dataset in one.datasets().items():
        np.testing.assert_array_equal(dataset.values, other.datasets()[name].values, name)


def test_the_number_of_cores_does_not_matter(fit, whole):
    monitor = Stopping()
    assert_same(whole, fit_spin(craft(), SETTINGS, fit, workers=3, monitor=monitor))
    assert monitor.fractions == sorted(monitor.fractions)
    assert monitor.fractions[0] < 0.1 and 0.85 < monitor.fractions[-1] <= 1


@pytest.mark.parametrize("at", [0.1, 0.4, 0.7, 0.9])
def test_a_stopped_fit_resumes_without_repeating_its_trials(fit, whole, monkeypatch, at):
    first, counts, predict = Stopping(at=at), [], ForwardModel._predict
    with pytest.raises(KeyboardInterrupt):
        fit_spin(craft(), SETTINGS, fit, workers=2, monitor=first)

    def counted(model, values, *rest):
        counts.append(len(values))
        return predict(model, values, *rest)

    monkeypatch.setattr(ForwardModel, "_predict", counted)
    assert_same(whole, fit_spin(craft(), SETTINGS, fit, monitor=Stopping(first.snapshot)))
    assert 0 < sum(counts) < whole.propagations - 32
