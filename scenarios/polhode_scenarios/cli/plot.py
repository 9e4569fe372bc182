"""`polhode plot`."""

from typing import Annotated

from typer import Option

import polhode_scenarios
from polhode.core.display import aligned
from polhode_scenarios.cli.console import print_output
from polhode_scenarios.cli.options import Overwrite, ResultPath, output_option

EXAMPLES = """Examples:

\b
  polhode plot mms-boom-break.h5                  a PNG of each figure
  polhode plot mms-boom-break.h5 -o review.pdf    all in one file
  polhode plot mms-boom-break.h5 --figure break -o break.svg
  polhode plot mms-boom-break.h5 --case 17 -o figures/
  polhode plot mms-ringing.h5 -o booms.gif        an animation of free booms
"""


def plot(
    result: ResultPath,
    output: Annotated[
        str,
        output_option(
            "FILE|FOLDER",
            "One .png, .svg or .pdf file for all the figures, or a folder for a file of "
            "each. By default, the current folder. A .gif file animates free booms.",
        ),
    ] = ".",
    figures: Annotated[
        list[str] | None,
        Option("--figure", metavar="NAME", help="Draw only this figure; repeatable."),
    ] = None,
    case: Annotated[int | None, Option(metavar="N", help="Draw this case of a sweep.")] = None,
    form: Annotated[
        str | None,
        Option("--format", metavar="png|svg|pdf", help="For a folder's files. By default, png."),
    ] = None,
    listing: Annotated[
        bool, Option("--list", help="Name this result's figures, and draw nothing.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Draw a result's figures, as PNG, SVG or PDF."""
    stored = polhode_scenarios.open_result(result)
    if not listing:
        stored.plot(output, figures=figures or (), case=case, format=form, overwrite=overwrite)
        return
    from polhode_scenarios.views.plots.catalogue import choose
    from polhode_scenarios.views.view import viewed

    with viewed(stored, case) as view:
        print_output(
            "\n".join(aligned([(plot.name, plot.title) for plot in choose(view, figures or ())]))
        )
