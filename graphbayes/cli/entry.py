"""Run a subcommand, and turn whatever happens into one line and an exit code."""

from collections.abc import Sequence
from importlib import import_module

from graphbayes.cli.arguments import parser
from graphbayes.cli.messages import Exit, describe, report, reporting_warnings, with_flags
from graphbayes.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    try:
        options = parser().parse_args(argv)
        with reporting_warnings():
            # Imported only now, so that --help answers at once.
            return int(import_module(f"graphbayes.cli.{options.command}").run(options))
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        report("error", with_flags(str(error)))
        return int(Exit.BAD_INPUT)
    except KeyboardInterrupt:
        report("error", "Interrupted.")
        return int(Exit.INTERRUPTED)
    except Exception as error:
        report("error", describe(error))
        return int(Exit.FAILED)
