"""From a result to its figures, and on to files."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from polhode.core.errors import Argument, InputError, require
from polhode.core.file_names import legible
from polhode_scenarios.store.result_file import ResultFile
from polhode_scenarios.views.destinations import require_free_of
from polhode_scenarios.views.plots import catalogue, files
from polhode_scenarios.views.plots.swinging import BOOMS, animation
from polhode_scenarios.views.plots.view import viewed

log = logging.getLogger("polhode.plot")


def stem_of(result: ResultFile, case: int | None) -> str:
    """How the names of files made from a result begin."""
    return result.path.stem + ("" if case is None else f"-case-{case}")


def _animate(
    result: ResultFile, path: Path, names: Sequence[str], case: int | None, overwrite: bool
) -> files.Figures:
    require(set(names) <= {BOOMS.name}, Argument("figures"), names, "only booms is animated")
    with viewed(result, case) as view:
        allowed = 'an animation needs one case of a run with propagate.booms = "free"'
        require(bool(BOOMS.when(view)), Argument("output"), str(path), allowed)
        catalogue.choose(view, [BOOMS.name])  # raises if what it needs was not kept
        if not np.isfinite(view.one("boom_length_m")).any():
            raise InputError(f"the case failed at its start ({view.failure})")
        require_free_of(result, path, overwrite)
        files.write(path, animation(view), overwrite)
        log.info("wrote %s", legible(str(path)))
        return files.Figures({BOOMS.name: BOOMS.render(view)[0]})


def plot(
    result: ResultFile,
    output: str | os.PathLike[str] | None,
    names: Sequence[str],
    case: int | None,
    form: str | None,
    overwrite: bool,
) -> files.Figures:
    """See `StoredResult.plot`. Nothing is drawn or written unless every file is free."""
    if output is not None and Path(output).suffix.lower() == ".gif":
        require(form is None, Argument("format"), form, "contradicts the suffix .gif")
        return _animate(result, Path(output).expanduser(), names, case, overwrite)
    with viewed(result, case) as view:
        plots = {plot.name: plot for plot in catalogue.choose(view, names)}
        form, targets = files.destinations(
            "." if output is None else output, form, stem_of(result, case), plots
        )
        if output is None:
            targets = {}
        for path in targets:
            require_free_of(result, path, overwrite)
        for line in [] if names else catalogue.explained(catalogue.survey(view)[1]):
            log.info("not drawn: %s", line)
        figures = files.Figures({name: plot.render(view)[0] for name, plot in plots.items()})
    for path, held in targets.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as failure:
            raise InputError(f"cannot make the folder {path.parent}: {failure.strerror}") from None
        files.write(path, files.encoded([figures[name] for name in held], form), overwrite)
        log.info("wrote %s", legible(str(path)))
    return figures
