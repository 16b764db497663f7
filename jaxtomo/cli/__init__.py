"""The `jaxtomo` command: it parses arguments, calls the library and prints."""

import os
import shlex
import sys
from collections.abc import Sequence

from jaxtomo.core.errors import InputError
from jaxtomo.io.inputs import noting_inputs
from jaxtomo.runtime.process import tune_process

_INTERRUPTED = 130
"""The exit code that shells give a process that Ctrl-C has stopped."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with 0, with 2 for bad input, or with 130 after Ctrl-C."""
    if arguments is None:
        tune_process()
    try:
        from jaxtomo.cli.commands import app

        words = sys.argv[1:] if arguments is None else arguments
        with noting_inputs():
            app(arguments, prog_name="jaxtomo", obj=shlex.join(["jaxtomo", *words]))
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except SystemExit as stop:
        if programs := sys.modules.get("jaxtomo.runtime.programs"):
            programs.prune_cache()
        jax = sys.modules.get("jax")
        done = not stop.code and jax is not None and not jax.distributed.is_initialized()
        if arguments is None and (done or stop.code == _INTERRUPTED):
            # An orderly exit takes half a second, or waits for XLA to finish compiling.
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(0 if done else _INTERRUPTED)
        raise
