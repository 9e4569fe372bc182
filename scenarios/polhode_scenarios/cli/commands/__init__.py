"""The commands: their arguments, their help, and the calls that they make."""

from polhode_scenarios.cli.commands import files, results, scenarios
from polhode_scenarios.cli.commands.declaring import Command

COMMANDS: dict[str, Command] = {
    command.function.__name__: command
    for command in (
        scenarios.run,
        scenarios.examples,
        results.show,
        results.plot,
        results.report,
        results.compare,
        files.export,
        files.inspect,
        scenarios.simulate,
        scenarios.schema,
    )
}
