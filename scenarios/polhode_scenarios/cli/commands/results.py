"""The commands that summarise and draw results."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import polhode_scenarios
from polhode.core.errors import InputError, require
from polhode_scenarios.cli.commands.declaring import (
    Datasets,
    Inputs,
    Overwrite,
    ResultPath,
    command,
    output_option,
)
from polhode_scenarios.cli.console import (
    print_as_file,
    print_message,
    print_output,
    with_flags,
)


@command("""Examples:

\b
  polhode show mms-boom-break.h5
  polhode show mms-boom-break.h5 --dataset coning_deg --dataset 'cm_m[2]'
  polhode show mms-boom-break.h5 --scenario > again.toml
""")
def show(
    result: Annotated[
        Path, Argument(metavar="RESULT.h5", help="The result of a finished or unfinished run.")
    ],
    scenario: Annotated[
        bool,
        Option(
            "--scenario", help="Print the scenario that was run, with all its defaults, instead."
        ),
    ] = False,
    datasets: Datasets = None,
    inputs: Inputs = None,
) -> None:
    """Print the summary of a result.

    For a sweep, it gives the failed cases, the percentiles of each output, and the inputs that
    explain its variance. For an unfinished run, it gives the progress.
    """
    from polhode_scenarios.store.unfinished import SUFFIX, Unfinished

    if scenario:
        print_as_file()
    if result.suffix == SUFFIX:
        result = result.with_suffix("")
    unfinished = Unfinished(result)
    if unfinished.folder.is_dir() and not result.exists():
        print_output((scenario and unfinished.manifest().get("scenario")) or unfinished.report())
        return
    stored = polhode_scenarios.open_result(result)
    if scenario:
        print_output(stored.attrs["scenario"])
    else:
        print_output(stored.summary(True, datasets=datasets or (), inputs=inputs or ()))
    if unfinished.folder.is_dir() and not scenario:
        print_output(f"\nAn unfinished run will replace this result.\n{unfinished.report()}")


@command("""Examples:

\b
  polhode plot mms-boom-break.h5                  a PNG of each figure
  polhode plot mms-boom-break.h5 -o review.pdf    all in one file
  polhode plot mms-boom-break.h5 --figure break -o break.svg
  polhode plot mms-boom-break.h5 --dataset coning_deg --input fuel_fraction
  polhode plot mms-boom-break.h5 --case 17 -o figures/
  polhode plot mms-ringing.h5 -o booms.gif        an animation of free booms
""")
def plot(
    result: ResultPath,
    output: Annotated[
        str,
        output_option(
            "FILE|FOLDER",
            "A .png, .svg or .pdf file to hold all the figures, or a folder to hold one file for "
            "each. By default, the current folder. A .gif file gets an animation of free booms.",
        ),
    ] = ".",
    figures: Annotated[
        list[str] | None,
        Option("--figure", metavar="NAME", help="Draw only this figure. Can be repeated."),
    ] = None,
    datasets: Datasets = None,
    inputs: Inputs = None,
    case: Annotated[int | None, Option(metavar="N", help="Draw only this case of a sweep.")] = None,
    form: Annotated[
        str | None,
        Option(
            "--format",
            metavar="png|svg|pdf",
            help="The format of the files written to a folder. By default, png.",
        ),
    ] = None,
    listing: Annotated[
        bool, Option("--list", help="List the available figures without drawing them.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Draw a result's figures, as PNG, SVG or PDF."""
    stored = polhode_scenarios.open_result(result)
    choice: dict[str, Any] = {"datasets": datasets or (), "inputs": inputs or ()}
    if not listing:
        stored.plot(
            output, figures=figures or (), **choice, case=case, format=form, overwrite=overwrite
        )
        return
    from polhode.core.display import aligned
    from polhode_scenarios.views.plots.catalogue import choose
    from polhode_scenarios.views.view import viewed

    with viewed(stored, case) as view:
        titles = [
            (each.name, each.title) for each in choose(view.choosing(**choice), figures or ())
        ]
    print_output("\n".join(aligned(titles)))


@command("""Examples:

\b
  polhode report mms-locate-break.h5
  polhode report mms-locate-break.h5 -o review.html --overwrite
""")
def report(
    result: ResultPath,
    output: Annotated[
        Path | None,
        output_option("PAGE.html", "The file to write. By default, the result's name with .html."),
    ] = None,
    datasets: Datasets = None,
    inputs: Inputs = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a report on a result, as one self-contained HTML page.

    It holds the conclusion, the figures, tables of the results, the inputs and their provenance.
    """
    stored = polhode_scenarios.open_result(result)
    output = output or Path(f"{result.stem}.html")
    allowed = "must end in .html; for a PDF, print the page from a browser"
    require(output.suffix.lower() in (".html", ".htm"), "--output", str(output), allowed)

    from polhode_scenarios.views.report.page import write_report  # loads Matplotlib

    write_report(stored, output, overwrite, datasets or (), inputs or ())
    print_message(f"wrote {output}")


@command("""Examples:

\b
  polhode compare before.h5 after.h5
  polhode compare before.h5 after.h5 --dataset coning_deg -o change.pdf
""")
def compare(
    first: Annotated[
        Path, Argument(metavar="A.h5", help="The first result, such as one before a change.")
    ],
    second: Annotated[
        Path, Argument(metavar="B.h5", help="The second result, with the same outputs.")
    ],
    output: Annotated[
        str | None,
        output_option(
            "FILE|FOLDER",
            "A .png, .svg or .pdf file to hold all the figures, or a folder to hold one file for "
            "each. By default, the current folder.",
        ),
    ] = None,
    datasets: Datasets = None,
    inputs: Inputs = None,
    overwrite: Overwrite = False,
) -> None:
    """List how two results differ, and plot them together."""
    comparison = polhode_scenarios.compare(
        first, second, datasets=datasets or (), inputs=inputs or ()
    )
    print_output(str(comparison))
    try:
        comparison.plot(output or ".", overwrite=overwrite)
    except InputError as refusal:
        if output:
            raise
        print_message(f"no figures were written: {with_flags(refusal)}")
