"""What the rounds of a comparison say about one workload.

A round is one pair of new processes. Timings within a process share its memory layout, so the
rounds are the independent samples, and the timings are not.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

FEWEST_ROUNDS, MOST_ROUNDS = 3, 20
MOST_TIMED_S = 15.0
"""A workload gets no more rounds once its timings add up to this."""
FALSE_ALARM_RATE = 0.05
"""For a whole comparison. The least effect makes the true rate much lower."""
MISS_RATE = 0.01
"""Of the interval that clears a workload. It is strict because every round is a new chance."""
LEAST_EFFECT = math.log(1.05)
EQUIVALENCE_MARGIN = math.log(1.10)


@dataclass
class Change:
    """The change in one workload's time from an old commit to a new one."""

    rounds: list = field(default_factory=list)
    """For each round, its pairs of timings: the old commit's seconds, then the new one's."""
    old_error: str | None = None
    new_error: str | None = None

    @property
    def failed(self):
        return bool(self.old_error or self.new_error)

    @property
    def affordable(self):
        timed_s = sum(np.sum(pairs) for pairs in self.rounds)
        return len(self.rounds) < FEWEST_ROUNDS or timed_s < MOST_TIMED_S

    @property
    def log_ratios(self):
        """The median of each round, which a few disturbed timings do not move."""
        return [np.median([math.log(new / old) for old, new in pairs]) for pairs in self.rounds]

    @property
    def log_ratio(self):
        return np.mean(self.log_ratios)

    def half_width(self, error_rate=0.05):
        """Of Student's interval for `log_ratio`."""
        return stats.t.isf(error_rate / 2, len(self.rounds) - 1) * stats.sem(self.log_ratios)

    def verdict(self, workloads):
        """The finding so far, where the comparison has that number of workloads."""
        if self.old_error:
            return "fails in both" if self.new_error else "absent in old"
        if self.new_error:
            return "broken"
        if len(self.rounds) < FEWEST_ROUNDS:
            return "undecided"
        size = abs(self.log_ratio)
        if size < LEAST_EFFECT:
            bound = size + self.half_width(MISS_RATE)
            return "unchanged" if bound < EQUIVALENCE_MARGIN else "undecided"
        # Bonferroni's correction: each workload is tested again after every round.
        tests = workloads * (MOST_ROUNDS - FEWEST_ROUNDS + 1)
        if size > self.half_width(FALSE_ALARM_RATE / tests):
            return "slower" if self.log_ratio > 0 else "faster"
        return "undecided"


def verdicts(changes):
    return {name: change.verdict(len(changes)) for name, change in changes.items()}


def flagged(changes):
    return [name for name, verdict in verdicts(changes).items() if verdict in ("slower", "broken")]


def until_decided(names, add_round):
    """Call `add_round` with the changes that are still undecided, until none is."""
    changes = {name: Change() for name in names}
    for _ in range(MOST_ROUNDS):
        found = verdicts(changes)
        undecided = {
            name: change
            for name, change in changes.items()
            if found[name] == "undecided" and change.affordable
        }
        if not undecided:
            break
        add_round(undecided)
    return changes
