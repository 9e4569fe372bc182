"""How the cases of a whole result ended: good, toppled, re-entered or failed."""

import json
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from polhode.core.status import Status
from polhode.mass.results import TOPPLED_DEG
from polhode_scenarios.store.sample import MOST_POINTS
from polhode_scenarios.views.probability import proportion
from polhode_scenarios.views.view import View, status_name

_BLOCK = 2**18
_TOPPLED = -1  # beside the statuses: a case that topples is good


def _rows_by_outcome(view: View) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """The rows of each outcome but a plain good one, a block of the file at a time."""
    codes = sorted(view.cases.counts.keys() - {Status.OK})
    coning = view.datasets.get("coning_deg")
    for start in range(0, view.total, _BLOCK):
        block = slice(start, start + _BLOCK)
        status = view.datasets["status"][block] if codes else Status.OK
        for code in codes:
            yield code, start + np.flatnonzero(status == code)
        if coning is not None and len(coning.shape) == 1:
            yield _TOPPLED, start + np.flatnonzero((coning[block] > TOPPLED_DEG) & (status == 0))


class Outcomes:
    """Counts over all the cases, of which a Monte Carlo gives shares with 95 % intervals."""

    def __init__(self, view: View) -> None:
        self._view, design = view, view.cases.design
        points = view.cases.point_count
        has_shares = design.samples > 1 and points <= MOST_POINTS and not view.single
        self._labels = [*view.cases.point_labels(MOST_POINTS).values()] if has_shares else []
        self.counts: dict[int, int] = {}
        self._hits: dict[int, NDArray[np.intp]] = {}
        for code, rows in _rows_by_outcome(view):
            if len(rows):
                self.counts[code] = self.counts.get(code, 0) + len(rows)
            if len(rows) and has_shares:
                point, sample = np.divmod(rows, design.samples)
                cells = point * design.replicates + sample % design.replicates
                hits = np.bincount(cells, minlength=points * design.replicates)
                self._hits[code] = self._hits.get(code, 0) + hits.reshape(points, -1)

    def _shares(self, code: int) -> str:
        """As the end of a sentence."""
        if not self._labels:
            return ""
        design = self._view.cases.design
        sizes = [len(range(r, design.samples, design.replicates)) for r in range(design.replicates)]
        parts = (
            f"{proportion(hits, sizes)} for {label}" if label else str(proportion(hits, sizes))
            for label, hits in zip(self._labels, self._hits[code], strict=True)
        )
        return f": {'; '.join(parts)}, at 95 % confidence"

    def title(self) -> str:
        view = self._view
        total, good = view.total, view.cases.counts.get(Status.OK, 0)
        title = f"{view.attrs.get('name')} ({view.attrs.get('analysis')}): {total:,} case"
        if total > 1:
            title += "s"
        if good == total:
            return f"{title}, all good" if total > 1 else title
        reentered = self.counts.get(Status.REENTERED, 0)
        counts = {"re-entered": reentered, "failed": total - good - reentered}
        return ", ".join(
            [title, f"{good:,} good", *(f"{n:,} {how}" for how, n in counts.items() if n)]
        )

    def failures(self) -> Iterator[str]:
        """A line for each cause."""
        for code in sorted(self.counts.keys() - {_TOPPLED}):
            line = f"{self.counts[code]:,} {status_name(code)} (status {code})"
            keys = json.loads(self._view.attrs["out_of_range"])
            if code == Status.OUT_OF_RANGE and keys:
                line += ": " + ", ".join(f"{key} ({count:,})" for key, count in keys.items())
            yield line + self._shares(code)

    def toppled(self) -> Iterator[str]:
        if _TOPPLED in self.counts and not self._view.single:
            count = f"{self.counts[_TOPPLED]:,} of {self._view.total:,} cases"
            yield f"The spacecraft topples toward a flat spin in {count}{self._shares(_TOPPLED)}."
