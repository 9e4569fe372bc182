"""Which of a result's swept inputs drive an output."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.keys import short_names
from polhode.core.quantity import Floats
from polhode.statistics.sampling_error import Estimate
from polhode.statistics.sensitivity import Effect, Sensitivity
from polhode_scenarios.views.series import Series, chosen_inputs
from polhode_scenarios.views.view import View

_MOST_CASES = 4096  # which give a share to a few per cent, in a few milliseconds
_MOST_DRIVERS = 4


def _as_numbers(values: NDArray[Any]) -> Floats:
    """An input's own values; or their ranks, for names, vectors and values that are missing."""
    if values.ndim == 1 and values.dtype.kind in "iuf" and np.isfinite(values).all():
        return values.astype(float)
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), np.inf, values)
    return np.unique(values, axis=0, return_inverse=True)[1].reshape(-1).astype(float)


class Drivers:
    """The effects of a view's inputs, from at most a few thousand of its cases."""

    def __init__(self, view: View) -> None:
        cases, generator = view.cases, np.random.default_rng(0)
        draws, design = cases.draws, cases.design
        self._rows: Any = slice(None)
        if len(view) > _MOST_CASES and not draws.exact:
            self._rows = np.sort(generator.choice(len(view), _MOST_CASES, replace=False))
        rows, independent = cases.rows[self._rows], None
        draws = draws[self._rows]
        if design.samples > 1:  # a grid's points share their draws, and a posterior's repeat
            order = generator.permutation(len(rows))
            draw = rows[order] % design.samples % (design.distinct or design.samples)
            independent = order[np.unique(draw, return_index=True)[1]]
        keys = [key for key in view.swept if key in view]
        columns = {key: _as_numbers(view[key][self._rows]) for key in keys}
        self.keys = [key for key in keys if len(rows) and np.ptp(columns[key])]
        self._correlated = design.posterior
        if self._correlated:  # one tolerance may move several keys alike
            orders = {np.argsort(columns[key]).tobytes(): key for key in reversed(self.keys)}
            self.keys = [key for key in self.keys if key in orders.values()]
        self._names = dict(zip(keys, short_names(keys), strict=True))
        self._chosen = chosen_inputs(view)
        self._noisy = view.simulated and design.samples > 1
        inputs = np.array([columns[key] for key in self.keys])
        self._sensitivity = (
            Sensitivity(inputs, draws, independent, design.posterior) if self.keys else None
        )

    def effects(self, values: Floats) -> dict[str, Effect]:
        """The effect of each input that varies on an output that varies."""
        if self._sensitivity is None:
            return {}
        found = self._sensitivity.effects(values[self._rows], self._noisy)
        return dict(zip(self.keys, found, strict=True))

    def table(self, outputs: list[Series]) -> list[list[str]]:
        """A header and a row for each driver of each output; or nothing, if none has any."""
        rows = []
        for output in outputs:
            effects = self.effects(output.values) if output.varies and not output.swept else {}
            keys = [key for key in effects if effects[key].drives and key in self._chosen]
            keys.sort(key=lambda key: -effects[key].size)
            for rank, key in enumerate(keys[:_MOST_DRIVERS]):
                shares = map(in_percent, (effects[key].first_order, effects[key].total))
                rows.append(["" if rank else output.label, self._names[key], *shares])
        rows = [["share of variance", "driven by", "first-order", "total effect"], *rows]
        width = 4 if any(row[3] for row in rows[1:]) and not self._correlated else 3
        if self._correlated:
            rows[0][2] = "first-order (inputs are correlated, so shares overlap)"
        return [row[:width] for row in rows] if len(rows) > 1 else []


def in_percent(share: Estimate | None) -> str:
    """To a tenth of a per cent at most, since the fit behind a share is no better."""
    if share is None:
        return ""
    if not share.error:
        return f"{100 * share.value:.0f} %"
    return f"{Estimate(100 * share.value, max(100 * share.error, 0.2))} %"
