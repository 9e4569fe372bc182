"""The table of one comparison, and the trend page of many."""

import html
import io
import math
import textwrap

import numpy as np
from matplotlib.figure import Figure

from benchmarks.commits import git
from benchmarks.tracking.history import machine
from benchmarks.tracking.significance import flagged, verdicts
from polhode.core.display import aligned

PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>Polhode: speed over {count} commits</title>
<style>
body {{ font-family: sans-serif; max-width: 75em; margin: 2em auto; padding: 0 1em }}
svg {{ width: 100%; height: auto }}
</style>
<h1>Polhode: speed over {count} commits</h1>
<p>Each curve is a workload's processor time over its time at the curve's first commit, so lower is
faster. The band is a 95 % interval. A red cross marks a commit that is significantly slower than
the one before it. The machine was: {machine}.</p>
{figure}
<h2>Each commit against the one before it</h2>
{tables}
</html>
"""
COLUMNS = 3


def percent(log_ratio):
    return f"{100 * math.expm1(log_ratio):+.1f} %"


def table(changes):
    rows = [["workload", "old, ms", "new, ms", "change", "95 % interval", "rounds", "verdict"]]
    errors = []
    for name, verdict in verdicts(changes).items():
        change = changes[name]
        if change.failed:
            rows.append([name, "", "", "", "", "", verdict])
            errors.append(f"{name}: {textwrap.shorten(change.new_error or change.old_error, 200)}")
            continue
        times = [f"{1e3 * time_s:.1f}" for time_s in np.median(np.concatenate(change.rounds), 0)]
        centre, half = change.log_ratio, change.half_width()
        interval = f"{percent(centre - half)} to {percent(centre + half)}"
        rows.append([name, *times, percent(centre), interval, str(len(change.rounds)), verdict])
    return "\n".join([*aligned(rows), *errors, f"Flagged: {', '.join(flagged(changes)) or 'none'}"])


def curves(changes):
    """Chain one workload's changes into rows of commit number, log ratio and half-width.

    The comparisons are independent, so their errors add in quadrature. A commit that does not run
    the workload ends a curve, and the next one that does starts another.
    """
    found = [[(0, 0.0, 0.0)]]
    for number, change in enumerate(changes, 1):
        if change.failed:
            found.append([(number, 0.0, 0.0)])
        else:
            _, total, half = found[-1][-1]
            found[-1].append(
                (number, total + change.log_ratio, math.hypot(half, change.half_width()))
            )
    return [np.array(curve) for curve in found if len(curve) > 1]


def _draw(axes, name, commits, steps):
    slower = [number for number, changes in enumerate(steps, 1) if name in flagged(changes)]
    for curve in curves([changes[name] for changes in steps]):
        numbers, total, half = curve.T
        axes.fill_between(numbers, np.exp(total - half), np.exp(total + half), fc="C0", alpha=0.25)
        axes.plot(numbers, np.exp(total), ".-", color="C0")
        marked = np.isin(numbers, slower)
        axes.plot(numbers[marked], np.exp(total[marked]), "X", color="red", markersize=10)
    axes.axhline(1, color="grey", linewidth=0.5)
    low, high = axes.get_ylim()
    axes.set(title=name, xlim=(-0.3, len(commits) - 0.7), ylim=(min(low, 0.8), max(high, 1.2)))
    ticks = range(0, len(commits), 1 + len(commits) // 12)
    axes.set_xticks(ticks, [commits[tick][:7] for tick in ticks], rotation=90, fontsize=7)


def trend_figure(commits, steps):
    rows = math.ceil(len(steps[0]) / COLUMNS)
    figure = Figure(figsize=(4 * COLUMNS, 2.5 * rows), layout="constrained")
    for place, name in enumerate(steps[0], 1):
        _draw(figure.add_subplot(rows, COLUMNS, place), name, commits, steps)
    return figure


def trend_page(commits, steps):
    trend_figure(commits, steps).savefig(svg := io.StringIO(), format="svg")
    tables = []
    for commit, changes in zip(commits[1:], steps, strict=True):
        title = html.escape(git("show", "--no-patch", "--format=%h %cs %s", commit).decode())
        tables.append(
            f"<details{' open' if flagged(changes) else ''}><summary>{title}</summary>"
            f"<pre>{html.escape(table(changes))}</pre></details>"
        )
    return PAGE.format(
        count=len(commits),
        machine=html.escape(machine()),
        figure=svg.getvalue()[svg.getvalue().index("<svg") :],
        tables="\n".join(tables),
    )
