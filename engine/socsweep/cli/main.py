"""Run a command, and turn its errors into one line. It is imported only when it is chosen."""

import atexit
import gc
import os
import signal
import sys
from importlib import import_module

from socsweep import SocsweepError
from socsweep.cli.arguments import HYDRA_COMMANDS, parser
from socsweep.cli.terminal import NotMetError, show_warnings_plainly, spelt_out
from socsweep.shortcuts import spare_dask_import


def _dispatch(words: list[str]) -> None:
    if words and words[0] in HYDRA_COMMANDS:
        import_module("socsweep.cli.hydra_app").launch(words[0], words[1:])
    else:
        args = parser().parse_args(words)
        spare_dask_import()
        import_module(f"socsweep.cli.commands.{args.command}").main(args)


def main() -> None:
    command = "".join(sys.argv[1:2])
    show_warnings_plainly(command)
    gc.set_threshold(50_000)  # compiling makes many objects
    atexit.register(gc.freeze)  # the last search for garbage would take a second
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as cleanly as on Ctrl-C
    try:
        _dispatch(sys.argv[1:])
        sys.stdout.flush()
    except NotMetError:
        sys.exit(3)
    except SocsweepError as error:
        sys.exit(f"error: {spelt_out(error, command)}")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit("error: the pipe was closed before all was printed. Finished work is saved.")
    except (OSError, MemoryError) as error:
        sys.exit(f"error: {str(error) or 'out of memory'}")
