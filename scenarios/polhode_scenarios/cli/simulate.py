"""`polhode simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from polhode.core.errors import InputError
from polhode.formats.output import require_free
from polhode_scenarios.cli.console import print_message
from polhode_scenarios.cli.options import Overwrite, Settings, output_option

EXAMPLES = """Examples:

\b
  polhode simulate mms-doppler -o doppler.csv
  polhode simulate mms-doppler -o flight --rinex --set doppler.measurement_model=precise
"""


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
