"""The `voltsweep` command. Each command calls one public function and prints.

Those functions are imported on first use, so that `--help` answers at once.
"""

import functools
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from voltsweep.cli import archives, browsing, doctor, init, planning, store, studies
from voltsweep.cli.terminal import BAD_INPUT, FAILED, INTERRUPTED, note
from voltsweep.errors import InputError, VoltsweepError, VoltsweepWarning
from voltsweep.version import __version__

app = typer.Typer(
    name="voltsweep",
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # they would print local variables, and with them passwords
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"voltsweep {__version__}")
        raise typer.Exit


@app.callback()
def _voltsweep(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Sweeps and tuning for fuzzy two-echelon electric-vehicle routing."""


def _show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    if issubclass(category, VoltsweepWarning):
        note(f"warning: {message}")


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                command(**arguments)
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (VoltsweepError, OSError) as error:
            note(f"error: {error}")
            raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None
        except KeyboardInterrupt:
            raise typer.Exit(INTERRUPTED) from None

    return guarded


_COMMANDS: list[Callable[..., None]] = [
    studies.sweep,
    studies.tune,
    browsing.ui,
    browsing.show,
    browsing.report,
    browsing.sync,
    store.compare,
    store.rename,
    store.delete,
    store.repair,
    doctor.doctor,
    archives.archive,
    archives.verify,
    planning.solve,
    planning.check,
    planning.simulate,
    init.init,
    planning.generate,
    planning.export_model,
    planning.algorithms,
]
for _command in _COMMANDS:
    app.command()(_with_exit_status(_command))


def main() -> None:
    app(prog_name="voltsweep")
