"""The application, and the one place where a refusal becomes a message and an exit status."""

import atexit
import gc
import io
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any, NoReturn

import typer

from campaigns.cli.cures import running_command, with_cure
from campaigns.cli.terminal import say

START, CALIBRATE, REPORT, STUDY = "Start", "Calibrate", "Report and verify", "Study uncertainty"
MACHINE = "Improve the machine"

app = typer.Typer(name="multilat", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"multilat {version('multilat')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of the input files that are not UTF-8, such as cp1251 or gbk.")
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Calibrate coordinate measuring machines and machine tools by laser multilateration.

    Start with: multilat demo --out demo
    """
    running_command.set(context.invoked_subcommand)
    if encoding:
        from campaigns.files.tables.text import text_encoding

        context.with_resource(text_encoding(encoding))


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command.

    Exit with 0 on success, 1 on a failed verdict, 2 on input that cannot be used, and 3 on a fault of multilat itself.
    """
    _prepare_process()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, warnings.showwarning)
            warnings.filterwarnings("default", category=UserWarning)
            command = typer.main.get_command(app)
            _hide_types_of_flags(command)
            command(args=_encoding_first(sys.argv[1:] if arguments is None else arguments), prog_name="multilat")
    except OSError as error:
        say(f"Error: {error.filename or 'the system'}: {error.strerror or error}. Check the path and its rights.")
    except MemoryError:
        say("Error: not enough memory. Close other programs, or use fewer nodes, lengths or --jobs.")
    except Exception as error:
        from multilat.errors import InputError

        if not isinstance(error, InputError):
            traceback.print_exc()  # Python's own status would be that of a failed verdict
            sys.exit(3)
        say(f"Error: {with_cure(str(error), error.code)}")
    sys.exit(2)


def _hide_types_of_flags(command: Any) -> None:
    """Typer prints ``<bool>`` beside a flag, as if it took a value."""
    for parameter in command.get_params(command.context_class(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for inner in getattr(command, "commands", {}).values():
        _hide_types_of_flags(inner)


def _prepare_process() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console must not fail on a µ
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that drafts are removed
    gc.set_threshold(500_000)  # loading the libraries and drawing a report make many objects and little garbage
    atexit.register(gc.freeze)  # the system frees the memory sooner than a last collection would


def _show_warning(usual: Callable[..., None], message: Warning | str, *details: Any) -> None:
    from multilat.errors import InputWarning

    if isinstance(message, InputWarning):
        say(f"Warning: {message}")
    else:
        usual(message, *details)


def _encoding_first(arguments: Sequence[str]) -> list[str]:
    """The option belongs to the application, and people type it after the command."""
    words = list(arguments)
    for place, word in enumerate(words):
        if word.partition("=")[0] == "--encoding":
            end = place + (1 if "=" in word else 2)
            return words[place:end] + words[:place] + words[end:]
    return words
