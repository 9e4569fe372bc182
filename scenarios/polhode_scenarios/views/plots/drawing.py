"""A result's figures as PNG, SVG, PDF or GIF: a file for each, or all in one."""

import base64
import contextlib
import html
import io
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from polhode.core.errors import Argument, InputError, require
from polhode.core.file_names import legible
from polhode.formats.output import writing
from polhode_scenarios.store.result import StoredResult
from polhode_scenarios.views.destinations import require_free_of
from polhode_scenarios.views.plots import catalogue
from polhode_scenarios.views.plots.free_booms import animation, booms
from polhode_scenarios.views.plots.style import WIDTH_IN, styled
from polhode_scenarios.views.view import viewed

log = logging.getLogger("polhode.plot")

FORMATS = ("png", "svg", "pdf")
_SVG_PIXELS_PER_INCH = 96


@contextlib.contextmanager
def _laid_out(figure: Figure) -> Iterator[None]:
    """With its layout done. Matplotlib would draw the whole figure a second time to do it."""
    engine = figure.get_layout_engine()
    assert engine is not None
    engine.execute(figure)
    figure.set_layout_engine(None)
    try:
        yield
    finally:
        figure.set_layout_engine(engine)


def _pixels(figure: Figure) -> NDArray[np.uint8]:
    """[row, column, RGBA]."""
    stream = io.BytesIO()
    with _laid_out(figure):
        figure.savefig(stream, format="rgba")
    return np.frombuffer(stream.getbuffer(), np.uint8).reshape(-1, int(figure.bbox.width), 4)


def encoded(figures: Sequence[Figure], form: str) -> bytes:
    """One file's contents: a PDF has a page for each figure, and an image stacks them."""
    stream = io.BytesIO()
    with styled():
        if form == "pdf":
            from matplotlib.backends.backend_pdf import PdfPages

            with PdfPages(stream, metadata={"CreationDate": None}) as pages:
                for figure in figures:
                    pages.savefig(figure, dpi=300)
        elif form == "png":
            # Without alpha, this level takes half the time of Matplotlib's PNG, for the same size.
            image = Image.fromarray(np.vstack([_pixels(figure) for figure in figures]))
            image.convert("RGB").save(stream, form, compress_level=3, dpi=2 * (figures[0].dpi,))
        elif len(figures) == 1:
            with _laid_out(figures[0]):
                figures[0].savefig(stream, format=form, metadata={"Date": None}, dpi=200)
        else:
            return _stacked_svg(figures)
    return stream.getvalue()


def _stacked_svg(figures: Sequence[Figure]) -> bytes:
    parts, top = [], 0.0
    for figure in figures:
        text = encoded([figure], "svg").decode()
        parts.append(f'<g transform="translate(0 {top:.2f})">{text[text.index("<svg") :]}</g>')
        top += _SVG_PIXELS_PER_INCH * figure.get_figheight()
    size = f'width="{_SVG_PIXELS_PER_INCH * WIDTH_IN:g}" height="{top:.2f}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size}>{"".join(parts)}</svg>\n'.encode()


def data_uri(figure: Figure) -> str:
    """The figure as the `src` of an image in a page."""
    return "data:image/svg+xml;base64," + base64.b64encode(encoded([figure], "svg")).decode()


class Figures(dict[str, Figure]):
    """Matplotlib figures by name. A notebook shows them all."""

    def _repr_html_(self) -> str:
        image = '<img alt="{}" src="{}" style="display: block; max-width: 100%">'
        return "".join(image.format(html.escape(n), data_uri(f)) for n, f in self.items())


def destinations(
    output: str | os.PathLike[str], form: str | None, stem: str, names: Iterable[str]
) -> tuple[str, dict[Path, list[str]]]:
    """The format, and the figures that go in each file. A name with no suffix is a folder's."""
    form = form and form.lower()
    require(form in (None, *FORMATS), Argument("format"), form, "must be png, svg or pdf")
    path = Path(output).expanduser()
    if path.is_dir() or not path.suffix or os.fspath(output).endswith(("/", os.sep)):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: is not a folder; a file must end in .png, .svg or .pdf")
        form = form or FORMATS[0]
        return form, {path / f"{stem}-{name}.{form}": [name] for name in names}
    suffix = path.suffix[1:].lower()
    allowed = "must end in .png, .svg or .pdf, or a /"
    require(suffix in FORMATS, Argument("output"), str(path), allowed)
    require(form in (None, suffix), Argument("format"), form, f"contradicts the suffix .{suffix}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    return suffix, {path: list(names)}


def _write(path: Path, contents: bytes, overwrite: bool) -> None:
    with writing(path, overwrite) as stream:
        stream.buffer.write(contents)
    log.info("wrote %s", legible(str(path)))


def _animate(
    result: StoredResult, path: Path, names: Sequence[str], case: int | None, overwrite: bool
) -> Figures:
    require(set(names) <= {booms.name}, Argument("figures"), names, "only booms is animated")
    with viewed(result, case) as view:
        allowed = 'an animation needs one case whose booms swing, as with propagate.booms = "free"'
        require(bool(booms.when(view)), Argument("output"), str(path), allowed)
        catalogue.choose(view, [booms.name])  # raises if what it needs was not kept
        if not np.isfinite(view.one("boom_length_m")).any():
            raise InputError(f"the case failed at its start ({view.failure})")
        require_free_of(result, path, overwrite)
        _write(path, animation(view), overwrite)
        return Figures({booms.name: booms.render(view)[0]})


def plot(
    result: StoredResult,
    output: str | os.PathLike[str] | None,
    names: Sequence[str],
    case: int | None,
    form: str | None,
    overwrite: bool,
    datasets: Sequence[str],
    inputs: Sequence[str],
) -> Figures:
    """See `StoredResult.plot`. Nothing is drawn or written unless every file is free."""
    if output is not None and Path(output).suffix.lower() == ".gif":
        require(form is None, Argument("format"), form, "contradicts the suffix .gif")
        return _animate(result, Path(output).expanduser(), names, case, overwrite)
    with viewed(result, case) as whole:
        view = whole.choosing(datasets, inputs)
        plots = {plot.name: plot for plot in catalogue.choose(view, names)}
        stem = result.path.stem if case is None else f"{result.path.stem}-case-{case}"
        form, targets = destinations("." if output is None else output, form, stem, plots)
        if output is None:
            targets = {}
        for path in targets:
            require_free_of(result, path, overwrite)
        if not names:
            for line in catalogue.explained(catalogue.survey(view)[1]):
                log.info("not drawn: %s", line)
        figures = Figures({name: plot.render(view)[0] for name, plot in plots.items()})
    save(figures, form, targets, overwrite)
    return figures


def save(figures: Figures, form: str, targets: dict[Path, list[str]], overwrite: bool) -> None:
    for path, held in targets.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as failure:
            raise InputError(f"cannot make the folder {path.parent}: {failure.strerror}") from None
        _write(path, encoded([figures[name] for name in held], form), overwrite)
