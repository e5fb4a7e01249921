"""The entry point."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

from cyclopts import App, CycloptsError, Parameter

from bayeslgp.cli.options import QUIET, SAID
from bayeslgp.cli.outputs import require_inputs_to_survive
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.parallel import collect_garbage_rarely
from bayeslgp.version import __version__


def _shown(default: object) -> str | None:
    """A default as it would be typed, unless it is nothing."""
    return (
        None
        if default is False or default in (None, ())
        else ",".join(default)
        if isinstance(default, tuple)
        else str(default)
    )


app = App(
    "bayeslgp",
    help="Speed forecasts with honest uncertainty for every road in a city.",
    version=f"bayeslgp {__version__}",
    default_parameter=Parameter(negative=(), allow_repeating=True, show_default=_shown),
    exit_on_error=False,
    print_error=False,
    result_action="return_value",
    suppress_keyboard_interrupt=False,
    verbose=False,
)
# Each command's module is imported only when it is used.
COMMANDS = {
    "demo:demo": "Forecast, score and check a simulated city, or a real one.",
    "inspection:inspect": "Show how the files are understood.",
    "commands:forecast": "Fit and predict in one.",
    "commands:fit": "Fit a model and save it.",
    "commands:predict": "Forecast from a saved fit and any newer readings.",
    "commands:check": "Write a saved fit's diagnostics and predictive checks.",
    "commands:evaluate": "Score models at each origin of a day, by default with 40% of segments sensed.",
    "commands:route": "Give the travel time of a route.",
    "questions:effects": "Give the effects of covariates and of the roads' features.",
    "questions:fill": "Give every segment's speed at every past step.",
    "questions:impact": "Measure what a change on some roads did.",
    "questions:health": "Name the sensors that are broken.",
    "questions:alerts": "List unusual slowdowns.",
    "questions:place": "Rank the segments for new sensors.",
    "questions:estimate": "Give a period's speed, travel time or reliability on every segment.",
}
for number, (home, purpose) in enumerate(COMMANDS.items()):
    app.command(f"bayeslgp.cli.{home}", name=home.partition(":")[2], help=purpose, sort_key=number)


@app.meta.default
def _launch(
    *words: Annotated[str, Parameter(show=False, allow_leading_hyphen=True)],
    quiet: Annotated[bool, Parameter(help="Print no notes or progress.")] = False,
) -> None:
    QUIET.set(quiet)
    SAID.clear()
    command, bound, _ = app.parse_args(words)
    require_inputs_to_survive(command.__name__, bound.arguments)
    command(*bound.args, **bound.kwargs)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for a user's mistake, 130 when interrupted."""
    try:
        with warnings.catch_warnings(action="always", category=FitWarning):
            warnings.showwarning = _show_warning
            app.meta(arguments)
    except CycloptsError as error:
        print(f"bayeslgp: {' '.join(str(error).split()).rstrip('.')}. See `bayeslgp COMMAND --help`.", file=sys.stderr)
        return 2
    except InputError as error:
        print(f"bayeslgp: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"bayeslgp: {error}. Check the path, its permissions and the free space.", file=sys.stderr)
        return 2
    except MemoryError as error:
        print(
            f"bayeslgp: out of memory ({error}). Keep a shorter period, or give a longer --interval.", file=sys.stderr
        )
        return 2
    except KeyboardInterrupt:
        print("bayeslgp: interrupted.", file=sys.stderr)
        return 130
    return 0


def run() -> None:
    """The installed program, which may tune its own process as a library must not."""
    os.environ.setdefault("MPLBACKEND", "agg")
    # On macOS, Accelerate's threads can be limited only before NumPy loads it.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    collect_garbage_rarely()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    status = main()
    gc.freeze()
    sys.exit(status)


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
