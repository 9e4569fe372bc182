"""`polhode simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from polhode.core.errors import InputError
from polhode.formats.output import require_free
from polhode_scenarios.cli.console import complain

EXAMPLES = """Examples:

\b
  polhode simulate mms-doppler -o doppler.csv
  polhode simulate mms-doppler -o flight --rinex --set doppler.measurement_model=precise
"""


def simulate(
    scenario: Annotated[str, Argument(metavar="SCENARIO", help="One with [doppler.simulation].")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="PATH", help="A CSV file, or a folder for --rinex.")
    ],
    rinex: Annotated[
        bool, Option("--rinex", help="Write RINEX, SP3, OEM and AEM files in place of one table.")
    ] = False,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key; repeatable.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing files.")] = False,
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
    complain(f"wrote simulated measurements to {output}")
