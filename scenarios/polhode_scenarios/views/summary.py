"""A result in words: the conclusion, failed cases by cause, percentiles and what drives them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from polhode.core.display import aligned, brief
from polhode.core.keys import join_key
from polhode.core.quantity import Floats
from polhode.core.status import Status
from polhode_scenarios.store.reading import stored_warnings
from polhode_scenarios.store.sample import MOST_CASES, GoodCases, decoded, is_text
from polhode_scenarios.sweep.cases import CASE_NAME
from polhode_scenarios.views.sensitivity import Grouping, main_drivers
from polhode_scenarios.views.series import (
    ROUNDING,
    elements,
    headline_names,
    is_history,
    output_names,
)

PERCENTILES = (0, 5, 50, 95, 100)
_STATUS_NAMES = {status.value: status.name.lower().replace("_", " ") for status in Status}
_MOST_DRIVERS = 3
_MOST_NAMES, _MOST_COLUMNS = 100, 6


def status_name(code: int) -> str:
    return _STATUS_NAMES.get(code, f"status {code}")


def summarise(
    datasets: Mapping[str, Any],
    attributes: Mapping[str, Any],
    sample: GoodCases,
    every_output: bool = False,
) -> list[str]:
    """The lines for an open file: short, as after a run, or with `every_output`."""
    lines = [*_outcomes(sample.counts, attributes), *attributes.get("finding", "").splitlines()]
    swept = json.loads(attributes.get("swept", "[]"))
    outputs = output_names(datasets, attributes)
    if len(sample.rows) and len(datasets["status"]) == 1:
        if every_output or not attributes.get("finding"):
            lines += aligned([(name, brief(sample[name][0])) for name in swept + outputs])
    elif len(sample.rows):
        names = outputs if every_output else _headline(datasets, attributes)
        lines += _spread(datasets, sample, names, swept, inputs_too=every_output)
    if every_output and CASE_NAME in datasets:
        lines += ["", *aligned(by_name(datasets, attributes, sample))]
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


def _series(name: str, dataset: Any, sample: GoodCases) -> Iterator[tuple[str, Floats]]:
    when = " at the end" if is_history(dataset) else ""
    for index, values in elements(name, dataset, sample):
        yield name + join_key(index) + when, values


def _spread(
    datasets: Mapping[str, Any],
    sample: GoodCases,
    outputs: Sequence[str],
    swept: Sequence[str],
    inputs_too: bool,
) -> list[str]:
    groupings = {key: Grouping(sample[key]) for key in swept if key in sample}
    labels = [_short_name(key, list(groupings)) for key in groupings]
    rows = [["", "min", "5 %", "median", "95 %", "max", ""]]
    for name in [*(groupings if inputs_too else ()), *outputs]:
        for label, values in _series(name, datasets[name], sample):
            finite = values[np.isfinite(values)]
            if not len(finite):
                continue
            points = np.percentile(finite, PERCENTILES)
            scale = max(np.abs(sample[name][0]).max(), *np.abs(points))
            varies = np.ptp(points) > ROUNDING * scale
            drivers = ""
            if varies and name not in swept and (len(swept) > 1 or inputs_too):
                shares = np.array([group.share(values) for group in groupings.values()])
                drivers = ", ".join(main_drivers(labels, shares, _MOST_DRIVERS))
            rows.append([label, *(f"{point:z.6g}" for point in points), drivers])
    rows[0][-1] = "driven by (share of variance)" if any(row[-1] for row in rows[1:]) else ""
    lines = aligned(rows) if len(rows) > 1 else []
    for name in outputs:
        if is_text(datasets[name]) and datasets[name].values.ndim == 1:
            texts, counts = np.unique(sample[name], return_counts=True)
            parts = (f"{texts[i]} {counts[i] / counts.sum():.1%}" for i in np.argsort(-counts)[:8])
            lines.append(f"  {name}: {', '.join(parts)}")
    if len(sample.rows) < sample.counts[Status.OK]:
        lines.append(f"  (from a random {len(sample.rows):,} of the good cases)")
    return lines


def _headline(datasets: Mapping[str, Any], attributes: Mapping[str, Any]) -> list[str]:
    outputs = output_names(datasets, attributes)
    return sorted(headline_names(outputs, attributes), key=outputs.index) or outputs[:3]


def by_name(
    datasets: Mapping[str, Any], attributes: Mapping[str, Any], sample: GoodCases
) -> list[list[str]]:
    """A header, and the main outputs for each name: medians, where cases share a name."""
    step = -(-len(datasets["status"]) // MOST_CASES)
    names, status = decoded(datasets[CASE_NAME][::step]), datasets["status"][::step]
    distinct = list(dict.fromkeys(names.tolist()))
    main = _headline(datasets, attributes) if len(sample.rows) else []
    series = [item for name in main for item in _series(name, datasets[name], sample)]
    series = series[:_MOST_COLUMNS]
    median = "median " if len(distinct) < len(datasets["status"]) else ""
    rows = [[CASE_NAME, "status", *(median + label for label, _ in series)]]
    for name in distinct[:_MOST_NAMES]:
        outcomes = (status_name(code) for code in np.unique(status[names == name]))
        own = (values[(sample[CASE_NAME] == name) & np.isfinite(values)] for _, values in series)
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
