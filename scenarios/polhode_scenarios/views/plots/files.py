"""Figures as PNG, SVG or PDF: a file for each, or all in one."""

import base64
import html
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import matplotlib.image
import numpy as np
from matplotlib.figure import Figure

from polhode.core.errors import Argument, InputError, require
from polhode.formats.output import writing
from polhode_scenarios.views.plots.style import WIDTH_IN, styled

FORMATS = ("png", "svg", "pdf")
_SVG_PIXELS_PER_INCH = 96


def encoded(figures: Sequence[Figure], form: str) -> bytes:
    """One file's contents: a PDF has a page for each figure, and an image stacks them."""
    stream = io.BytesIO()
    with styled():
        if form == "pdf":
            from matplotlib.backends.backend_pdf import PdfPages

            with PdfPages(stream, metadata={"CreationDate": None}) as pages:
                for figure in figures:
                    pages.savefig(figure, dpi=300)
        elif len(figures) == 1:
            options = {"metadata": {"Date": None}, "dpi": 200} if form == "svg" else {}
            figures[0].savefig(stream, format=form, **options)  # type: ignore[arg-type]
        elif form == "png":
            images = [matplotlib.image.imread(io.BytesIO(encoded([f], form))) for f in figures]
            matplotlib.image.imsave(stream, np.vstack(images), format=form, dpi=figures[0].dpi)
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


def data_address(figure: Figure) -> str:
    """The figure as the `src` of an image in a page."""
    return "data:image/svg+xml;base64," + base64.b64encode(encoded([figure], "svg")).decode()


class Figures(dict[str, Figure]):
    """Matplotlib figures by name. A notebook shows them all."""

    def _repr_html_(self) -> str:
        image = '<img alt="{}" src="{}" style="display: block; max-width: 100%">'
        return "".join(image.format(html.escape(n), data_address(f)) for n, f in self.items())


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
    require(
        suffix in FORMATS, Argument("output"), str(path), "must end in .png, .svg or .pdf, or a /"
    )
    require(form in (None, suffix), Argument("format"), form, f"contradicts the suffix .{suffix}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    return suffix, {path: list(names)}


def write(path: Path, contents: bytes, overwrite: bool) -> None:
    """The file appears only once it is complete."""
    with writing(path, overwrite) as stream:
        stream.buffer.write(contents)
