"""The `fusedlogit` command. Nothing heavy is imported until the arguments have been read."""

import importlib
import os
import sys
from collections.abc import Sequence

from fusedlogit._cli.arguments import parse
from fusedlogit._cli.console import Console
from fusedlogit._cli.interrupt import INTERRUPTED, stop_on_ctrl_c
from fusedlogit._errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Without `argv`, the process is ours to set up."""
    if argv is None:
        argv = sys.argv[1:]
        _own_the_process()
    console = Console()
    try:
        arguments = parse(argv)
        name = "fitting" if arguments.command in ("cv", "fit", "compare") else arguments.command
        module = importlib.import_module(f"fusedlogit._cli.{name}")
        with console.catching_warnings():
            if name in ("fitting", "demo"):
                _check_cache(console)
            module.run(arguments, console)
    except InputError as error:
        console.fail(str(error))
        return 2
    except MemoryError:
        console.fail("This job does not fit in memory. Use fewer features, folds or strengths.")
        return 2
    except KeyboardInterrupt:
        console.say("Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        return 141
    return 0


def _own_the_process() -> None:
    stop_on_ctrl_c()
    os.environ["MPLBACKEND"] = "agg"
    # Redirected output is a file that others read; a terminal has the encoding that it has.
    encoding = None if sys.stdout.isatty() else "utf-8"
    sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")  # pyright: ignore


def _check_cache(console: Console) -> None:
    from fusedlogit._runtime.cache import private_folder

    setting = os.environ.get("FUSEDLOGIT_CACHE") or None
    if setting != "off":
        try:
            private_folder(setting)
        except InputError as error:
            console.say(f"Note: running without a cache (see FUSEDLOGIT_CACHE). {error}")
