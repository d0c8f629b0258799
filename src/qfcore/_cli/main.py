"""Runs a command, and turns every mistake into one line."""

import io
import os
import sys
import warnings

from qfcore._cli.arguments import UsageError, parse
from qfcore._cli.messages import for_command, note, say


def main(words: list[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    note.discard()
    shrinks_by = None
    try:
        arguments = parse(sys.argv[1:] if words is None else words)
        if arguments.command == "outliers":
            shrinks_by = "--method"
        elif "robust" in arguments and not any(map(vars(arguments).get, ("bootstrap", "paired"))):
            shrinks_by = "--robust"
        from qfcore._cli.output import run

        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = lambda message, *_, **__: note(message)
            run(arguments)
    except KeyboardInterrupt:
        say("qfcore", "interrupted")
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        say("qfcore", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except (ValueError, TypeError, MemoryError, ImportError) as error:
        say("qfcore", for_command(error, shrinks_by))
        return 2 if isinstance(error, UsageError) else 1
    return 0
