"""The search for a break in ten minutes of gyro data, beside the trial that it grew from."""

import importlib.util
import time

import numpy as np
import pytest

import polhode
from polhode.anomalies.prior import BreakPrior
from polhode.anomalies.search import BreakSearch
from polhode.anomalies.waveform import fit_waveform
from polhode.estimation.measurements import Measurements
from polhode_engine.attitude.integrators import direct
from tests.conftest import DATA

TRIAL, RECORDS = DATA.parent / "trials/break_search.py", DATA.parent / "reference/anomalies"


@pytest.fixture
def trial():
    if not (TRIAL.is_file() and RECORDS.is_dir()):
        pytest.skip("needs the trial and its simulated records, beside the public data")
    spec = importlib.util.spec_from_file_location("break_search", TRIAL)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def test_search(bench, quick, trial, monkeypatch):
    model, integrating = trial.Model(RECORDS, "generic"), []
    prior = BreakPrior(model.craft, BreakSearch(spin_rate_deg_s=model.spin), ringing=True)
    paths = sorted(RECORDS.glob("gyro-*.csv"))[: 2 if quick else 20]  # the trial misses the others

    def ours(path):
        record = Measurements.of("gyro", *polhode.formats.read_gyro(path))
        return timed(fit_waveform, record, model.craft, prior, event_time_s=0.0)

    def theirs(path):
        return timed(trial.search, trial.Gyro(model, path))[1]

    def watched(kernel):
        return lambda *arguments: integrating.append(timed(kernel, *arguments)[1])

    ours(paths[0]), theirs(paths[0])  # to compile
    trial_s = [theirs(path) for path in paths]
    for name in "integrate_on_lanes", "integrate_one_case":
        monkeypatch.setattr(direct, name, watched(getattr(direct, name)))
    fits, own_s = zip(*map(ours, paths), strict=True)
    cases, label = np.median([fit.forward_cases for fit in fits]), "search for a break"
    bench.figure(f"{label}: forward cases, in the median", cases, "", at_most=3000)
    bench.figure(f"{label}: share of the kernels", sum(integrating) / sum(own_s), "", at_least=0.8)
    bench.figure(f"{label}: speed over the trial's", sum(trial_s) / sum(own_s), at_least=1.0)
    bench.figure(f"{label}: in the median", np.median(own_s), "s")
