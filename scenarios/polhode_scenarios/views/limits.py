"""What a result says of its limits: the conclusion, the tables, and the worst cases."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from polhode.attitude.history import follows_attitude, horizon_name
from polhode.core.dataset import Dataset
from polhode.core.display import aligned, brief
from polhode.core.keys import short_names
from polhode.core.units import format_duration, time_unit
from polhode.statistics.sampling_error import Estimate
from polhode_scenarios.scenario.exceedance import CROSSING, EXCEEDED, VALUE
from polhode_scenarios.store.sample import decoded
from polhode_scenarios.sweep.design import CASE_NAME, Design
from polhode_scenarios.views.exceedances import Counts, Exceedances

_TIMES = 5
_PERCENTS = (5, 25, 50, 75, 95)
_POSTERIOR_INPUTS = 6  # of the dozens that it sets; the damage comes first
_VERDICTS = {False: ("kept", "broken"), True: ("reached", "missed")}
_OUTCOMES = {
    "failed": "Cases that failed count as breaking every limit",
    "unknown": "Cases that have no value for a limit count as breaking it",
    "re-entered": "Cases that re-entered are judged until then",
}


class Table(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]


class LimitFindings(Exceedances):
    def __init__(self, datasets: Mapping[str, Dataset], attributes: Mapping[str, Any]) -> None:
        super().__init__(datasets, attributes)
        keys = json.loads(attributes["swept"])
        self._swept = dict(zip(keys, short_names(keys), strict=True))
        self._most_inputs = _POSTERIOR_INPUTS if Design.of(attributes).posterior else None
        self._counts = {point: self.counts(point) for point in self.points}
        self._outcomes, self.worst = self.survey()
        self._any = "any limit" if len(self.limits) > 1 else f"the limit {self.columns[0]}"

    def _cell(self, name: str, row: int) -> str:
        return " ".join(brief(decoded(self.datasets[name][row])).split())

    def label(self, point: int) -> str:
        """The inputs that all the cases of a point share."""
        first, last = point * self.samples, (point + 1) * self.samples - 1
        names = [self._cell(CASE_NAME, first)] if CASE_NAME in self.datasets else []
        shared = [
            f"{name} = {value}"
            for key, name in self._swept.items()
            if (value := self._cell(key, first)) == self._cell(key, last)
            and any(value != self._cell(key, other * self.samples) for other in self.points)
        ]
        return ", ".join(names + shared) or f"point {point}"

    def _time(self, seconds: float) -> str:
        unit, length = time_unit(self.span_s)
        return f"{seconds / length:.5g} {unit}"

    def _share(self, counts: Counts) -> str:
        return str(self.probability(counts)) if self.drawn else f"{counts.sum():,}"

    def _estimate(self, seconds: Estimate) -> str:
        if not np.isfinite(seconds.value):
            return f"over {self._time(self.span_s)}"
        unit, length = time_unit(self.span_s)
        if not np.isfinite(seconds.error):  # cases that never get there lie within its error
            return f"about {seconds.value / length:.2g} {unit}"
        if seconds.error:
            return f"{seconds * (1 / length)} {unit}"
        return self._time(seconds.value)

    def conclusion(self) -> str:
        point = max(self.points, key=lambda each: self._counts[each][-1].sum())
        sentences = [self._of_goal(point, column) for column in self.goals]
        if len(self.goals) < len(self.limits):
            sentences.append(self._of_limits(point))
        return " ".join(sentences)

    def _of_goal(self, point: int, column: int) -> str:
        name, span = self.columns[column], self._time(self.span_s)
        missed = self._counts[point][column]
        if missed.sum() == self.samples and self.point_count == 1:
            cases = "" if self.total == 1 else f" in any of the {self.total:,} cases"
            return f"The goal {name} is not reached within {span}{cases}."
        median = self._estimate(self.times_to_goal(point, column, [50])[0])
        if self.total == 1:
            return f"The goal {name} is reached after {median}."
        reached = self.samples - missed.sum()
        where = f"At {self.label(point)}, the" if self.point_count > 1 else "The"
        return (
            f"{where} median time to the goal {name} is {median}, and {reached:,} "
            f"of the {self.samples:,} cases reach it within {span}."
        )

    def _of_limits(self, point: int) -> str:
        counts = self._counts[point][-1]
        if self.total == 1:
            pairs = zip(self.limits, self.datasets[EXCEEDED][0], strict=True)
            broken = ", ".join(name for name, exceeded in pairs if exceeded)
            return f"Limits that are broken: {broken}." if broken else "Every limit is kept."
        if not self.drawn:
            return (
                f"A limit is broken in {counts.sum():,} of the {self.total:,} cases. "
                "They are not a random sample, so this is no probability."
            )
        found = f"{self.probability(counts)}, at 95 % confidence"
        if self.point_count > 1:
            found = f"greatest at {self.label(point)}: {found}"
        return f"The probability of breaking {self._any} is {found}."

    def notes(self) -> Iterator[str]:
        """How the cases that did not end as usual are counted."""
        counts = self._outcomes
        for outcome, text in _OUTCOMES.items():
            if counts[outcome]:
                yield f"{text} ({counts[outcome]:,} of {self.total:,})."
        if not self.drawn:  # the histories of an ensemble need not be predictable one by one
            yield from self._past_horizons()
        if len(self.points) < self.point_count:
            yield f"Of {self.point_count:,} points, the {len(self.points)} worst are shown."

    def _past_horizons(self) -> Iterator[str]:
        for column, (name, limit) in enumerate(self.limits.items()):
            source = limit.source.removeprefix("curve_")  # of a fit
            dataset = horizon_name(source, self.datasets)
            if dataset not in self.datasets or not follows_attitude(source):
                continue
            earliest_s = np.inf
            for block in self._blocks():
                horizon_s = self.datasets[dataset][block]
                if CROSSING in self.datasets:
                    horizon_s = horizon_s[self.datasets[CROSSING][block][:, column] > horizon_s]
                earliest_s = np.fmin.reduce(horizon_s, initial=earliest_s)
            if np.isfinite(earliest_s):
                yield (
                    f"The outcome of the limit {name} is chance, since {limit.source} cannot be "
                    f"predicted after {format_duration(earliest_s)}: run an ensemble."
                )

    def tables(self) -> Iterator[Table]:
        if self.total == 1:
            yield self._one_case()
            return
        yield self._probabilities()
        if self.goals:
            yield self._times_to_goals()
        ranges = len(self.goals) < len(self.limits)
        if ranges and CROSSING in self.datasets and any(c.any() for c in self._counts.values()):
            yield self._over_time()
        if any(self.worst):
            yield self._worst_cases()

    def _crossing(self, row: int, column: int) -> list[str]:
        if CROSSING not in self.datasets:
            return []
        seconds = self.crossings_s(slice(row, row + 1), column)[0]
        return [self._time(seconds) if np.isfinite(seconds) else "never"]

    @property
    def _crossing_header(self) -> list[str]:
        if self.goals:
            return ["reached at" if len(self.goals) == len(self.limits) else "first crossed at"]
        return ["first broken at"] if CROSSING in self.datasets else []

    def _one_case(self) -> Table:
        rows = [
            [
                name,
                str(limit),
                brief(self.datasets[VALUE][0, column]),
                _VERDICTS[limit.is_goal][int(self.datasets[EXCEEDED][0, column])],
                *self._crossing(0, column),
            ]
            for column, (name, limit) in enumerate(self.limits.items())
        ]
        value = "value" if self.goals else "worst value"
        return Table("", ["limit", "range", value, "outcome", *self._crossing_header], rows)

    def _by_point(self, caption: str, header: list[str], rows: dict[int, list[list[str]]]) -> Table:
        if self.point_count == 1:
            return Table(caption, header, rows[0])
        labelled = [
            ["" if place else self.label(point), *row]
            for point, own in rows.items()
            for place, row in enumerate(own)
        ]
        return Table(caption, ["at", *header], labelled)

    def _probabilities(self) -> Table:
        ranges = [*map(str, self.limits.values()), ""]
        verb = "miss" if len(self.goals) == len(self.limits) else "break"
        header = ["limit", "range", f"cases that {verb} it"]
        rows: dict[int, list[list[str]]] = {point: [] for point in self.points}
        for point, counts in self._counts.items():
            for name, text, own in zip(self.columns, ranges, counts, strict=False):
                row = [name, text, f"{own.sum():,} of {self.samples:,}"]
                rows[point].append([*row, self._share(own)] if self.drawn else row)
        if self.drawn:
            header.append("probability (95 % confidence)")
        return self._by_point("", header, rows)

    def _times_to_goals(self) -> Table:
        rows = {
            point: [
                [self.columns[c], *map(self._estimate, self.times_to_goal(point, c, _PERCENTS))]
                for c in self.goals
            ]
            for point in self.points
        }
        header = ["goal", *(f"{percent} %" for percent in _PERCENTS)]
        return self._by_point("The time by which each share of the cases reaches it", header, rows)

    def _over_time(self) -> Table:
        times = np.linspace(0.0, self.span_s, _TIMES)[1:]
        rows = {
            point: [
                [name, *map(self._share, own)]
                for column, (name, own) in enumerate(
                    zip(self.columns, self.counts_by(point, times), strict=False)
                )
                if column not in self.goals
            ]
            for point in self.points
        }
        caption = "The probability of breaking it" if self.drawn else "The cases that break it"
        header = ["limit", *(f"by {self._time(each)}" for each in times)]
        return self._by_point(f"{caption} by each time", header, rows)

    def _worst_cases(self) -> Table:
        swept = dict(list(self._swept.items())[: self._most_inputs])
        inputs = ({CASE_NAME: "name"} if CASE_NAME in self.datasets else {}) | swept
        rows = [
            [
                "" if place else name,
                self._cell("case", row),
                brief(self.datasets[VALUE][row, column]),
                *self._crossing(row, column),
                *(self._cell(key, row) for key in inputs),
            ]
            for column, name in enumerate(self.limits)
            for place, row in enumerate(self.worst[column])
        ]
        example = rows[0][1]
        caption = f"The worst cases; `polhode run RESULT.h5 --case {example}` runs one in full"
        header = ["limit", "case", "value", *self._crossing_header, *inputs.values()]
        return Table(caption, header, rows)


def limit_lines(datasets: Mapping[str, Dataset], attributes: Mapping[str, Any]) -> list[str]:
    """The summary's lines on limits, if the result has any."""
    if EXCEEDED not in datasets:
        return []
    findings = LimitFindings(datasets, attributes)
    first, *others = findings.tables()
    lines = [findings.conclusion(), *aligned([first.header, *first.rows]), *findings.notes()]
    for table in others:
        lines += [f"{table.caption}:", *aligned([table.header, *table.rows])]
    return lines
