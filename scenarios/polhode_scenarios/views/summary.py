"""A result in words: the conclusion, failed cases by cause, percentiles and what drives them."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from polhode.core.display import aligned, brief
from polhode.core.keys import join_key
from polhode.core.quantity import Floats
from polhode.core.status import Status
from polhode_scenarios.store.reading import stored_warnings
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.store.sample import MOST_CASES, GoodCases, decoded, is_text
from polhode_scenarios.sweep.cases import CASE_NAME
from polhode_scenarios.views.limits import limit_lines
from polhode_scenarios.views.sensitivity import Grouping, main_drivers
from polhode_scenarios.views.view import ROUNDING, View, status_name

PERCENTILES = (0, 5, 50, 95, 100)
_MOST_DRIVERS = 3
_MOST_NAMES, _MOST_COLUMNS = 100, 6


def summary(result: StoredResult, every_output: bool) -> str:
    """See `AnyResult.summary`."""
    if not every_output and "summary" in result.attrs:
        return str(result.attrs["summary"])
    with result.opened() as datasets:
        return "\n".join(summarise(datasets, result.attrs, GoodCases(datasets), every_output))


def summarise(
    datasets: Mapping[str, Any],
    attributes: Mapping[str, Any],
    sample: GoodCases,
    every_output: bool = False,
) -> list[str]:
    """The lines for an open file: short, as after a run, or with `every_output`."""
    view = View(datasets, attributes, cases=sample)
    lines = [*_outcomes(sample.counts, attributes), *limit_lines(datasets, attributes)]
    lines += attributes.get("finding", "").splitlines()
    if len(view) and view.single:
        if every_output or not attributes.get("finding"):
            lines += aligned([(name, brief(view.one(name))) for name in view.swept + view.outputs])
    elif len(view):
        lines += _spread(view, every_output)
    if every_output and CASE_NAME in view:
        lines += ["", *aligned(by_name(view))]
    if (warnings := stored_warnings(attributes)) and not every_output:  # the run has just told them
        count = "1 warning" if len(warnings) == 1 else f"{len(warnings)} warnings"
        return [*lines, f"The run gave {count}, which `polhode show` lists."]
    return [*lines, *(f"Warning: {message}" for message in warnings)]


def _outcomes(counts: dict[int, int], attributes: Mapping[str, Any]) -> Iterator[str]:
    total, good = sum(counts.values()), counts.get(Status.OK, 0)
    title = f"{attributes.get('name')} ({attributes.get('analysis')}): {total:,} case"
    if total > 1:
        title += "s"
    if good == total:
        yield f"{title}, all good" if total > 1 else title
        return
    yield f"{title}, {good:,} good, {total - good:,} failed"
    for code in sorted(counts.keys() - {Status.OK}):
        line = f"  {counts[code]:,} {status_name(code)} (status {code})"
        if code == Status.OUT_OF_RANGE and (keys := json.loads(attributes["out_of_range"])):
            line += ": " + ", ".join(f"{key} ({count:,})" for key, count in keys.items())
        yield line


def _series(view: View, name: str) -> Iterator[tuple[str, Floats]]:
    when = " at the end" if view.is_history(name) else ""
    for index, values in view.elements(name):
        yield name + join_key(index) + when, values


def _spread(view: View, every_output: bool) -> list[str]:
    outputs = view.outputs if every_output else _main_outputs(view)
    groupings = {key: Grouping(view[key]) for key in view.swept if key in view}
    labels = [_short_name(key, list(groupings)) for key in groupings]
    rows = [["", "min", "5 %", "median", "95 %", "max", ""]]
    for name in [*groupings, *outputs] if every_output else outputs:
        for label, values in _series(view, name):
            finite = np.sort(values[np.isfinite(values)])  # which makes the percentiles faster
            if not len(finite):
                continue
            points = np.percentile(finite, PERCENTILES)
            varies = np.ptp(points) > ROUNDING * max(np.abs(view[name][0]).max(), *np.abs(points))
            drivers = ""
            if varies and name not in view.swept and (len(view.swept) > 1 or every_output):
                shares = np.array([group.share(values) for group in groupings.values()])
                drivers = ", ".join(main_drivers(labels, shares, _MOST_DRIVERS))
            rows.append([label, *(f"{point:z.6g}" for point in points), drivers])
    rows[0][-1] = "driven by (share of variance)" if any(row[-1] for row in rows[1:]) else ""
    lines = aligned(rows) if len(rows) > 1 else []
    for name in outputs:
        if is_text(view.datasets[name]) and not view.axes(name):
            texts, counts = np.unique(view[name], return_counts=True)
            parts = (f"{texts[i]} {counts[i] / counts.sum():.1%}" for i in np.argsort(-counts)[:8])
            lines.append(f"  {name}: {', '.join(parts)}")
    if len(view) < view.cases.counts[Status.OK]:
        lines.append(f"  (from a random {len(view):,} of the good cases)")
    return lines


def _main_outputs(view: View) -> list[str]:
    return sorted(view.headline, key=view.outputs.index) or view.outputs[:3]


def by_name(view: View) -> list[list[str]]:
    """A header, and the main outputs for each name: medians, where cases share a name."""
    step = -(-view.total // MOST_CASES)
    names, status = decoded(view.datasets[CASE_NAME][::step]), view.datasets["status"][::step]
    distinct = list(dict.fromkeys(names.tolist()))
    main = _main_outputs(view) if len(view) else []
    series = [item for name in main for item in _series(view, name)][:_MOST_COLUMNS]
    median = "median " if len(distinct) < view.total else ""
    rows = [[CASE_NAME, "status", *(median + label for label, _ in series)]]
    for name in distinct[:_MOST_NAMES]:
        outcomes = (status_name(code) for code in np.unique(status[names == name]))
        own = (values[(view[CASE_NAME] == name) & np.isfinite(values)] for _, values in series)
        cells = (f"{np.median(values):.6g}" if len(values) else "" for values in own)
        rows.append([" ".join(name.split()), ", ".join(outcomes), *cells])
    if len(distinct) > _MOST_NAMES:
        rows.append(["(the rest are in the file)", *[""] * (len(series) + 1)])
    return rows


def _short_name(key: str, keys: list[str]) -> str:
    """The shortest ending of a dotted key that no other has."""
    parts = key.split(".")
    endings = (".".join(parts[-length:]) for length in range(1, len(parts)))
    unique = (end for end in endings if sum(k.endswith(f".{end}") for k in keys) == 1)
    return next(unique, key)
