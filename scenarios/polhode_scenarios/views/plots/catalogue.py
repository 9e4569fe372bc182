"""Which figures a result has."""

import importlib
from collections.abc import Sequence

from polhode.core.errors import Argument, InputError
from polhode.core.keys import unknown_key
from polhode_scenarios.views.plots import limits, sweeps
from polhode_scenarios.views.plots.plot import Plot
from polhode_scenarios.views.series import chosen_inputs, chosen_outputs, series_of
from polhode_scenarios.views.view import View

# Each has a module of its name. Any other analysis has only the figures of a sweep.
ANALYSES = ("equilibrium", "locate-break", "modes", "doppler", "propagate", "fit")


def survey(view: View) -> tuple[list[Plot], dict[str, str]]:
    """The figures that can be drawn, and why each other one that suits the result cannot."""
    if view.chosen_datasets or view.chosen_inputs:  # a wrong name is refused, not ignored
        chosen_inputs(view)
        chosen_outputs(view)
    analysis = str(view.attrs.get("analysis"))
    module = f"{__package__}.{analysis.replace('-', '_')}"
    own = importlib.import_module(module).PLOTS if analysis in ANALYSES else ()
    possible, obstacles = [], {}
    for plot in (*limits.PLOTS, *own, *sweeps.PLOTS):
        if not plot.when(plot.shown(view)):
            continue
        if view.failure and not plot.partial:
            obstacles[plot.name] = f"the case failed ({view.failure})"
        elif not len(plot.shown(view)) and plot is not sweeps.failures:
            obstacles[plot.name] = "every case failed"
        elif absent := [name for name in plot.needs if name not in view]:
            obstacles[plot.name] = f"[output] did not keep {', '.join(absent)}"
        else:
            possible.append(plot)
    return sorted(possible, key=lambda plot: _rank(plot, view)), obstacles


def _rank(plot: Plot, view: View) -> int:
    """A history that is the same in every case comes after all that vary."""
    if plot.leads(view):
        return 0
    if view.single or not plot.partial or not plot.needs or not view.is_history(plot.needs[0]):
        return 1
    ends = series_of(view, plot.needs[:1])
    return 2 if ends and not any(item.varies for item in ends) else 1


def explained(obstacles: dict[str, str]) -> list[str]:
    """A line for each reason, with the figures that it rules out."""
    return [
        f"{', '.join(name for name in obstacles if obstacles[name] == reason)}: {reason}"
        for reason in dict.fromkeys(obstacles.values())
    ]


def choose(view: View, names: Sequence[str] = ()) -> list[Plot]:
    """The figures of those names, or all that can be drawn."""
    possible, obstacles = survey(view)
    by_name = {plot.name: plot for plot in possible}
    if (view.chosen_datasets or view.chosen_inputs) and not names:
        possible = [plot for plot in possible if plot in sweeps.PLOTS]
    if not possible:
        reasons = explained(obstacles) or [view.coverage()]
        if view.single and (view.chosen_datasets or view.chosen_inputs):
            reasons = ["outputs and inputs can be chosen only for the figures of a sweep"]
        raise InputError("\n  ".join(["this result has nothing to draw", *reasons]))
    for name in names:
        if name not in by_name:
            unknown = unknown_key(name, by_name, "figure")
            hint = "" if view.single else " (one case, picked with `case`, has others)"
            if name in ("torques", "magnetometer") and view.attrs.get("analysis") == "propagate":
                unknown, hint = f'needs a run with propagate.record = ["{name}"]', ""
            if name == "operations" and view.attrs.get("analysis") == "propagate":
                unknown, hint = 'needs a run with manoeuvres, or propagate.record = ["sun"]', ""
            problem = obstacles.get(name, unknown + hint)
            raise InputError(f"= {name!r}: {problem}", Argument("figures"))
    return [by_name[name] for name in dict.fromkeys(names)] or possible
