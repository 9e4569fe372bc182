"""From a command line to its command, and from a failure to an exit status."""

from collections.abc import Sequence
from typing import Annotated

import typer

from polhode.core.errors import InputError
from polhode_engine.compiler.errors import SettingError
from polhode_scenarios.cli.commands import COMMANDS
from polhode_scenarios.cli.console import messages_shown, print_message, with_flags
from polhode_scenarios.cli.signals import StopRequested

_EXAMPLES = """Examples:

\b
  polhode examples                        list the built-in scenarios
  polhode run mms-boom-break              run one, and write mms-boom-break.h5
  polhode show mms-boom-break.h5          print the summary of that result
  polhode examples mms > mine.toml        start a scenario of your own
"""


def _dispatch(arguments: Sequence[str]) -> None:
    def print_version(wanted: bool) -> None:
        if wanted:
            from importlib import metadata  # slow to load

            print("polhode", metadata.version("polhode"))
            raise typer.Exit

    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    version_option = typer.Option("--version", callback=print_version, help="Print the version.")

    @app.callback(epilog=_EXAMPLES, no_args_is_help=True)
    def polhode(version: Annotated[bool, version_option] = False) -> None:
        """Simulate spinning spacecraft: boom equilibria, centre of mass, and months of spin."""

    named = [name for name in COMMANDS if name in arguments[:1]]
    for name in named or COMMANDS:  # building the others would slow every start
        function, examples = COMMANDS[name]
        app.command(name, epilog=examples)(function)
    command = typer.main.get_command(app)
    command.main(list(arguments), "polhode", help_option_names=["-h", "--help"])


def invoke(arguments: Sequence[str]) -> int:
    """Carry out a command line, and give its exit status."""
    try:
        with messages_shown():
            _dispatch(arguments)
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except (InputError, SettingError) as error:
        print_message(f"error: {with_flags(error)}")
        return 2
    except (OSError, MemoryError) as failure:
        print_message(
            f"error: {str(failure) or 'out of memory'}", *getattr(failure, "__notes__", ())
        )
        return 1
    except StopRequested as stop:
        print_message("stopped", *getattr(stop, "__notes__", ()))
        return 1
    return 0
