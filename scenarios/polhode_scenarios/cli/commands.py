"""The commands: their arguments, their help, and the calls that they make."""

import enum
import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import polhode_scenarios
from polhode import formats
from polhode.core.display import aligned
from polhode.core.errors import InputError, require
from polhode.formats.output import require_free
from polhode_scenarios.cli.console import (
    print_as_file,
    print_message,
    print_output,
    progress_shown,
    with_flags,
)
from polhode_scenarios.scenario import builtin
from polhode_scenarios.scenario.limits import size_text

ResultPath = Annotated[Path, Argument(metavar="RESULT.h5", help="A finished result.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing output files.")]
Datasets = Annotated[
    list[str] | None,
    Option("--dataset", metavar="NAME", help="Show only this output, or element; repeatable."),
]
Inputs = Annotated[
    list[str] | None,
    Option("--input", metavar="KEY", help="Show only this swept key; repeatable."),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key; repeatable. KEY= unsets it."),
]

COMMANDS: dict[str, tuple[Callable[..., None], str]] = {}
"""Each command by name, with the examples that end its help."""


def command(examples: str) -> Callable[[Callable[..., None]], object]:
    return lambda function: COMMANDS.setdefault(function.__name__, (function, examples))


def output_option(metavar: str, text: str) -> Any:
    return Option("--output", "-o", metavar=metavar, help=text, show_default=False)


@command("""Examples:

\b
  polhode run mms-boom-break
  polhode run mine.toml -o half.h5 --set spacecraft.fuel_fraction=0.5
  polhode run mms-boom-break --case 17
  polhode run half.h5 -o again.h5
  polhode run mine.toml --scheduler tcp://head-node:8786
""")
def run(
    scenario: Annotated[
        str,
        Argument(
            metavar="SCENARIO", help="A TOML file, a built-in name, or a result to run again."
        ),
    ],
    output: Annotated[
        Path | None, output_option("RESULT.h5", "By default, the scenario's name with .h5.")
    ] = None,
    settings: Settings = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Threads. By default, one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Compute on this Dask scheduler's workers.")
    ] = None,
    overwrite: Overwrite = False,
    case: Annotated[
        str | None, Option(metavar="N", help="Run only the case of this number or name, in full.")
    ] = None,
    chunk_cases: Annotated[
        int | None, Option(metavar="N", help="Cases in each chunk of work.")
    ] = None,
) -> None:
    """Run a scenario into an HDF5 file.

    If the run is stopped, the same command carries on from what was finished.
    """
    from polhode_scenarios.scenario.document import parse_override

    start = time.monotonic()
    with progress_shown() as progress:
        result = polhode_scenarios.run(
            scenario,
            output,
            overrides=dict(map(parse_override, settings or ())),
            workers=workers,
            client=scheduler,
            overwrite=overwrite,
            case=int(case) if case and case.removeprefix("-").isdecimal() else case,
            chunk_cases=chunk_cases,
            progress=progress,
        )
    print_output(result.summary())
    size, elapsed = size_text(os.path.getsize(result.path)), time.monotonic() - start
    print_output(f"Wrote {output or result.path.name} ({size}) in {elapsed:.1f} s")


@command("""Examples:

\b
  polhode examples
  polhode examples tricom-1r > my-cubesat.toml
""")
def examples(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The scenario to print.")] = None,
) -> None:
    """List the built-in scenarios, or print one to start from."""
    if name is None:
        rows = [(name, builtin.description(path)) for name, path in builtin.builtin_paths().items()]
        print_output("\n".join(line.strip() for line in aligned(rows)))
    else:
        print_output(builtin.find_builtin(name).read_text(encoding="utf-8").rstrip("\n"))


@command("""Examples:

\b
  polhode show mms-boom-break.h5
  polhode show mms-boom-break.h5 --dataset coning_deg --dataset 'cm_m[2]'
  polhode show mms-boom-break.h5 --scenario > again.toml
""")
def show(
    result: Annotated[Path, Argument(metavar="RESULT.h5", help="A result, finished or not.")],
    scenario: Annotated[
        bool, Option("--scenario", help="Print the resolved scenario instead.")
    ] = False,
    datasets: Datasets = None,
    inputs: Inputs = None,
) -> None:
    """Summarise a result: percentiles, failures and drivers."""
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
        print_output(f"\nA run that is to replace this result has begun.\n{unfinished.report()}")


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
            "One .png, .svg or .pdf file for all the figures, or a folder for a file of "
            "each. By default, the current folder. A .gif file animates free booms.",
        ),
    ] = ".",
    figures: Annotated[
        list[str] | None,
        Option("--figure", metavar="NAME", help="Draw only this figure; repeatable."),
    ] = None,
    datasets: Datasets = None,
    inputs: Inputs = None,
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
    choice: dict[str, Any] = {"datasets": datasets or (), "inputs": inputs or ()}
    if not listing:
        stored.plot(
            output, figures=figures or (), **choice, case=case, format=form, overwrite=overwrite
        )
        return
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
        Path | None, output_option("PAGE.html", "By default, the result's name with .html.")
    ] = None,
    datasets: Datasets = None,
    inputs: Inputs = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one self-contained HTML page for a review.

    It holds the finding, the figures, tables of the results, the inputs and their provenance.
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
    first: Annotated[Path, Argument(metavar="A.h5", help="A result, such as before a change.")],
    second: Annotated[Path, Argument(metavar="B.h5", help="Another, of the same outputs.")],
    output: Annotated[
        str | None,
        output_option(
            "FILE|FOLDER",
            "One .png, .svg or .pdf file for the figures, or a folder for a file of each. "
            "By default, the current folder.",
        ),
    ] = None,
    datasets: Datasets = None,
    inputs: Inputs = None,
    overwrite: Overwrite = False,
) -> None:
    """List how two results' inputs and outputs differ, and overlay their figures."""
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


class Format(enum.StrEnum):
    CSV = "csv"
    AEM = "aem"


def _format_of(output: Path | None) -> Format:
    suffix = output.suffix.lower()[1:] if output else ""
    if suffix not in (*Format, "", "txt"):
        raise InputError(f"= {str(output)!r}: end it in .csv or .aem, or give --format", "--output")
    return Format.AEM if suffix == Format.AEM else Format.CSV


@command("""Examples:

\b
  polhode export mms-boom-break.h5
  polhode export spin.h5 -o rates.csv --dataset rate_deg_s --case 3
  polhode export spin.h5 -o spin.aem --epoch 2018-02-03T05:03:00Z
""")
def export(
    result: ResultPath,
    output: Annotated[
        Path | None,
        output_option(
            "FILE", "By default, the result's name with .csv or .aem; - is standard output."
        ),
    ] = None,
    form: Annotated[
        Format | None,
        Option("--format", case_sensitive=False, help="By default, from the output's suffix."),
    ] = None,
    case: Annotated[int | None, Option(metavar="N", help="Export only this case.")] = None,
    datasets: Annotated[
        list[str] | None,
        Option("--dataset", metavar="NAME", help="CSV: keep only this dataset; repeatable."),
    ] = None,
    along: Annotated[
        str | None,
        Option(metavar="AXIS", help="CSV: the axis of the rows. By default time_s, else case."),
    ] = None,
    epoch: Annotated[
        str | None, Option(metavar="DATE", help="The start, if the scenario gave none.")
    ] = None,
    object_name: Annotated[
        str | None, Option(metavar="NAME", help="AEM: by default, the result's name.")
    ] = None,
    object_id: Annotated[
        str | None, Option(metavar="ID", help="AEM: the international designator.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result as CSV, or one case's attitude as a CCSDS AEM."""
    from polhode_scenarios.views.export.attitude import export_aem
    from polhode_scenarios.views.export.table import export_csv

    stored = polhode_scenarios.open_result(result)
    form = form or _format_of(output)
    output = output or Path(result.with_suffix(f".{form}").name)
    unused = {"--dataset": datasets, "--along": along}
    if form == Format.CSV:
        unused = {"--object-name": object_name, "--object-id": object_id}
    if option := next((option for option, value in unused.items() if value), None):
        raise InputError(f"does not apply to {form.name}", option)
    piped = str(output) == "-"
    if piped:
        print_as_file()
    to = sys.stdout if piped else output
    if form == Format.CSV:
        write = partial(export_csv, datasets=datasets or (), along=along)
    else:
        write = partial(export_aem, object_name=object_name, object_id=object_id)
    rows = write(stored, to, case=case, epoch=epoch, overwrite=overwrite)
    if not piped:
        print_message(f"wrote {rows:,} {'row' if rows == 1 else 'rows'} to {output}")


@command("""Examples:

\b
  polhode inspect tricom1r.tle
  polhode inspect beacons.csv
  polhode inspect igs18360.sp3.gz brdc2800.15n
""")
def inspect(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Packed or not.")],
) -> None:
    """Say what a TLE, OMM, OEM, AEM, SP3, RINEX, almanac, MMS, weather or mesh file holds.

    The format is told from the content. The whole file is read, so damage is reported too.
    For a table of telemetry, it suggests the mapping that a fit needs.
    """
    for number, path in enumerate(files):
        description = formats.inspect(path)
        if number:
            print_output("")
        print_output(f"{path}\n{description}" if len(files) > 1 else str(description))


@command("""Examples:

\b
  polhode simulate mms-doppler -o doppler.csv
  polhode simulate mms-doppler -o flight --rinex --set doppler.measurement_model=precise
""")
def simulate(
    scenario: Annotated[str, Argument(metavar="SCENARIO", help="One with [doppler.simulation].")],
    output: Annotated[Path, output_option("PATH", "A CSV file, or a folder for --rinex.")],
    rinex: Annotated[
        bool, Option("--rinex", help="Write RINEX, SP3, OEM and AEM files in place of one table.")
    ] = False,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a scenario's simulated GPS Doppler as the files that a mission would have."""
    from polhode.doppler.export import write_simulated_doppler
    from polhode_scenarios.analyses.doppler import DopplerScenario
    from polhode_scenarios.execution.plan import load
    from polhode_scenarios.scenario.document import parse_override

    plan = load(scenario, dict(map(parse_override, settings or ())))
    if not isinstance(tables := plan.scenario, DopplerScenario):
        raise InputError(f"= {plan.analysis!r}: must be 'doppler'", "analysis")
    if plan.cases.count > 1:
        raise InputError("measurements are written for one case; add --set sweep=", "sweep")
    if not rinex:  # whose files have names of their own
        require_free(output, plan.files_read, overwrite)
    write_simulated_doppler(
        output,
        tables.spacecraft,
        tables.doppler,
        orbit=tables.orbit,
        form="rinex" if rinex else "table",
        overwrite=overwrite,
    )
    print_message(f"wrote simulated measurements to {output}")


@command("""Save it, and name it in the first line of a scenario for completion in an editor:

\b
  polhode schema > polhode.schema.json
  #:schema ./polhode.schema.json
""")
def schema(
    markdown: Annotated[bool, Option("--markdown", help="Print it as a reference page.")] = False,
) -> None:
    """Print the JSON Schema of scenario files."""
    from polhode_scenarios.analyses.schema.json_schema import scenario_schema
    from polhode_scenarios.analyses.schema.reference import reference_page

    found = scenario_schema()
    print_output(reference_page(found) if markdown else json.dumps(found, indent=2))
