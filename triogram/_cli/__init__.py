"""The `triogram` command."""

from __future__ import annotations

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from triogram._cli.arguments import parser
from triogram._errors import TriogramError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            # A terminal may lack some letters. What goes to a file or a pipe must lose none.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    options = parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            importlib.import_module(f"triogram._cli.{options.command}").run(options)
            sys.stdout.flush()
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130  # as a shell reports SIGINT
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # as a shell reports SIGPIPE
    except (TriogramError, OSError, MemoryError) as error:
        if isinstance(error, OSError) and error.filename:
            _say("error", f"{error.filename}: {error.strerror}")
        else:
            _say("error", error)
        return 1
    return 0


def _say(kind: str, message: Any) -> None:
    line = " ".join(str(message).split()) or "out of memory"  # only a MemoryError says nothing
    print(f"triogram: {kind}: {line}", file=sys.stderr)
