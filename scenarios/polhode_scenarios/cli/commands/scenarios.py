"""The commands that take a scenario, or help to write one."""

import json
import os
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import polhode_scenarios
from polhode.core.errors import InputError
from polhode_scenarios.cli.commands.declaring import Overwrite, Settings, command, output_option
from polhode_scenarios.cli.console import (
    print_message,
    print_output,
    progress_shown,
)
from polhode_scenarios.scenario import builtin
from polhode_scenarios.scenario.limits import size_text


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
            metavar="SCENARIO",
            help="A scenario file, the name of a built-in scenario, or a result to run again.",
        ),
    ],
    output: Annotated[
        Path | None,
        output_option("RESULT.h5", "The file to write. By default, the scenario's name with .h5."),
    ] = None,
    settings: Settings = None,
    workers: Annotated[
        int | None,
        Option(metavar="N", help="The number of threads. By default, one for each core."),
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is here."),
    ] = None,
    overwrite: Overwrite = False,
    case: Annotated[
        str | None,
        Option(
            metavar="N",
            help="Run only the case with this number or name, and store all of its outputs.",
        ),
    ] = None,
    chunk_cases: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The number of cases that a thread or worker takes at a time. "
            "It does not change the result.",
        ),
    ] = None,
) -> None:
    """Run a scenario, and write its result to an HDF5 file.

    If the run is interrupted, give the same command again to resume it.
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
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="The built-in scenario to print.")
    ] = None,
) -> None:
    """List the built-in scenarios, or print one to start from."""
    from polhode.core.display import aligned

    if name is None:
        rows = [(name, builtin.description(path)) for name, path in builtin.builtin_paths().items()]
        print_output("\n".join(line.strip() for line in aligned(rows)))
    else:
        print_output(builtin.find_builtin(name).read_text(encoding="utf-8").rstrip("\n"))


@command("""Examples:

\b
  polhode simulate mms-doppler -o doppler.csv
  polhode simulate mms-doppler -o flight --rinex --set doppler.measurement_model=precise
""")
def simulate(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="A scenario that has a [doppler.simulation] table.")
    ],
    output: Annotated[
        Path, output_option("PATH", "The CSV file to write, or the folder with --rinex.")
    ],
    rinex: Annotated[
        bool, Option("--rinex", help="Write RINEX, SP3, OEM and AEM files in place of one table.")
    ] = False,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a scenario's simulated GPS Doppler measurements to files."""
    from polhode.doppler.export import write_simulated_doppler
    from polhode.formats.output import require_free
    from polhode_scenarios.analyses.doppler import DopplerScenario
    from polhode_scenarios.execution.plan import load
    from polhode_scenarios.scenario.document import parse_override

    plan = load(scenario, dict(map(parse_override, settings or ())))
    if not isinstance(tables := plan.scenario, DopplerScenario):
        raise InputError(f"= {plan.analysis!r}: must be 'doppler'", "analysis")
    if plan.cases.count > 1:
        raise InputError(
            "has several cases, but measurements are written for one; remove it with --set sweep=",
            "sweep",
        )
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


@command("""For completion in an editor, save the schema and name it in a scenario:

\b
  polhode schema > polhode.schema.json
  #:schema ./polhode.schema.json
""")
def schema(
    markdown: Annotated[
        bool, Option("--markdown", help="Print it as the scenario reference, in Markdown.")
    ] = False,
) -> None:
    """Print the JSON Schema of scenario files."""
    from polhode_scenarios.analyses.schema.json_schema import scenario_schema
    from polhode_scenarios.analyses.schema.reference import reference_page

    found = scenario_schema()
    print_output(reference_page(found) if markdown else json.dumps(found, indent=2))
