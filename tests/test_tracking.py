"""The statistics and the records of benchmark tracking, on simulated timings."""

import math

import numpy as np
import pytest

from benchmarks.commits import Sources
from benchmarks.tracking import __main__ as command
from benchmarks.tracking import history, report, timing
from benchmarks.tracking.significance import (
    FEWEST_ROUNDS,
    Change,
    flagged,
    until_decided,
    verdicts,
)

NAMES = list("abcdefgh")


def simulated(seed, factors, process_noise=0.02, call_s=0.02):
    """Each process has its own speed, the machine drifts, and a call in ten is disturbed."""
    random = np.random.default_rng(seed)

    def add_round(changes):
        for name, change in changes.items():
            processes = random.lognormal(0, process_noise, 2) * [1, factors.get(name, 1)]
            machine = random.lognormal(0, 0.3, (8, 1))
            calls = random.lognormal(0, 0.03, (8, 2)) + (random.random((8, 2)) < 0.1)
            change.rounds.append((call_s * processes * machine * calls).tolist())

    return until_decided(NAMES, add_round)


def steady(*factors):
    return Change([[[1.0, factor]] for factor in factors])


@pytest.mark.parametrize("seed", range(5))
def test_only_a_real_slowdown_is_flagged(seed):
    assert flagged(simulated(seed, {})) == []
    changes = simulated(seed, {"a": 1.2, "b": 0.8, "c": 1.02})
    assert flagged(changes) == ["a"] and verdicts(changes)["b"] == "faster"


def test_differences_between_processes_are_not_taken_for_a_change():
    changes = simulated(0, {}, process_noise=0.3)
    assert flagged(changes) == [] and "undecided" in verdicts(changes).values()


def test_the_interval_covers_the_true_change_95_times_in_100():
    samples = np.random.default_rng(0).lognormal(0.1, 0.05, (400, 4))
    changes = [steady(*factors) for factors in samples]
    assert 0.92 < np.mean([abs(c.log_ratio - 0.1) < c.half_width() for c in changes]) < 0.98


def test_more_workloads_need_more_evidence():
    change = steady(1.18, 1.2, 1.22, 1.2)
    assert (change.verdict(1), change.verdict(50)) == ("slower", "undecided")


def test_a_certain_but_small_change_is_not_flagged():
    assert steady(1.03, 1.0301, 1.0302).verdict(1) == "unchanged"


def test_only_undecided_workloads_get_more_rounds():
    def add_round(changes):
        for name, change in changes.items():
            factor = 1.2 ** (-1) ** len(change.rounds) if name == "noisy" else 1.0
            change.rounds.append([[0.02, 0.02 * factor]])

    changes = until_decided(["quiet", "noisy"], add_round)
    assert len(changes["quiet"].rounds) == FEWEST_ROUNDS < len(changes["noisy"].rounds)


def test_a_long_workload_stops_at_its_budget():
    changes = simulated(0, {}, process_noise=0.3, call_s=10.0)
    assert {len(change.rounds) for change in changes.values()} == {FEWEST_ROUNDS}


def test_workloads_that_a_commit_lacks_or_breaks(tmp_path):
    """Real processes, on two mock packages that each have one of the analyses."""
    for side, analysis in ("old", "modes"), ("new", "equilibrium"):
        (folder := tmp_path / side / "bindings").mkdir(parents=True)
        (folder / "polhode_scenarios.py").touch()
        (folder / "polhode.py").write_text(
            f"from unittest.mock import Mock\nSpacecraft, {analysis} = dict, Mock()"
        )
    sides = Sources(tmp_path / "old"), Sources(tmp_path / "new")
    changes = timing.compare(*sides, ["equilibrium", "modes", "fit"])
    assert list(verdicts(changes).values()) == ["absent in old", "broken", "fails in both"]
    assert flagged(changes) == ["modes"] and "no attribute 'modes'" in report.table(changes)


def test_the_trend_multiplies_ratios_and_starts_again_after_a_gap():
    step = steady(1.09, 1.1, 1.11)
    first, second = report.curves([step, step, Change(old_error="absent"), step])
    assert first[-1] == pytest.approx([2, 2 * step.log_ratio, math.sqrt(2) * step.half_width()])
    assert second[:, 0].tolist() == [3, 4] and second[0, 1] == 0


@pytest.fixture
def measured(monkeypatch, tmp_path):
    """The comparisons made in a mock history, whose commit c3 is 20 % slower than the others."""
    made = []

    def compare(old, new, names=None):
        made.append((old, new))
        return {"work": steady(*(1.2 if new == "c3" else 1.0) + np.array([0, 1e-4, 2e-4]))}

    def listed(*arguments):
        old, new = (int(name[1:]) for name in arguments[3].split(".."))
        return " ".join(f"c{number + 1}" for number in range(old, new)).encode()

    for module in history, command:
        monkeypatch.setattr(module, "sources_of", str)
        monkeypatch.setattr(module, "STORE", tmp_path)
    monkeypatch.setattr(history, "full_hash", str)
    monkeypatch.setattr(history, "git", listed)
    monkeypatch.setattr(report, "git", lambda *_: b"Keep a < b")
    monkeypatch.setattr(timing, "compare", compare)
    return made


def test_the_exit_status(measured):
    assert command.main(["compare", "c1", "c2"]) == 0
    assert command.main(["compare", "c2", "c3"]) == 1
    assert command.main(["trend", "c2", "c2"]) == 2


def test_an_unknown_commit_is_explained(capsys):
    assert command.main(["compare", "HEAD", "no-such-commit"]) == 2
    assert "git" in capsys.readouterr().err


def test_the_trend_page_reuses_comparisons_made_in_the_same_conditions(
    measured, monkeypatch, tmp_path
):
    assert command.main(["trend", "c1", "c2"]) == 0
    assert command.main(["trend", "c1", "c3"]) == 1
    assert measured == [("c1", "c2"), ("c2", "c3")]
    page = (tmp_path / "trend.html").read_text(encoding="utf-8")
    assert "<svg" in page and "Flagged: work" in page and "Keep a &lt; b" in page

    monkeypatch.setenv("NUMBA_OPT", "1")
    history.steps(["c1", "c2"])
    assert len(measured) == 3


def test_a_thinned_range_keeps_both_ends(measured):
    assert history.commits_between("c0", "c5", 2) == ["c0", "c2", "c4", "c5"]
