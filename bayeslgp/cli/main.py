"""The entry point."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from bayeslgp.cli.outputs import require_inputs_to_survive
from bayeslgp.cli.parser import build_parser
from bayeslgp.compute.garbage import collect_garbage_rarely
from bayeslgp.errors import FitWarning, InputError

_HOMES = {"demo": "demo", "inspect": "inspection", "estimate": "estimates"}
_HOMES |= dict.fromkeys(("effects", "fill", "impact", "health", "alerts", "place"), "questions")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for a user's mistake, 130 when interrupted."""
    options = build_parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", FitWarning)
            warnings.showwarning = _show_warning
            require_inputs_to_survive(options)
            module = import_module(f"bayeslgp.cli.{_HOMES.get(options.command, 'commands')}")
            getattr(module, options.command)(options)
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
