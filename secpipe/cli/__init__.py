"""The command line. Exit status: 0 done, 2 bad input, 1 anything else."""

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from secpipe.support import environment
from secpipe.support.errors import InputError, RunError, SecpipeWarning, SolverError
from secpipe.support.tracebacks import arose_in_plugin, explained

_IMPORTS_WORTH_OF_OBJECTS = 200_000


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        # As a program: a short run is mostly imports, which make little garbage, so collect rarely.
        gc.set_threshold(_IMPORTS_WORTH_OF_OBJECTS)
        atexit.register(gc.freeze)
    # Some libraries read their settings as they are imported.
    with environment.neutral():
        return _main(arguments)


def _main(arguments: Sequence[str] | None) -> int:
    from secpipe.cli.commands import app, split_snakemake_arguments

    own, passed = split_snakemake_arguments(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SecpipeWarning)
            warnings.showwarning = _show_warning
            app(own)(own, prog_name="secpipe", obj=passed)
    except SystemExit as finished:
        if finished.code == 128 + signal.SIGINT:
            print("interrupted", file=sys.stderr)
        return 2 if finished.code == 2 else int(bool(finished.code))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, RunError, SolverError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except Exception as error:
        if not arose_in_plugin(error):
            raise
        print(f"error: {explained(error)}", file=sys.stderr)
        return 1
    return 0
