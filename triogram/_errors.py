"""The errors and warnings that the package raises."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable


class TriogramError(Exception):
    """Base class of every error that triogram raises."""


class InputError(TriogramError, ValueError):
    """The data or an argument cannot be used."""


class FormulaError(InputError):
    """The formula cannot be read or evaluated."""


class FileFormatError(InputError):
    """A file is damaged, ambiguous, too large, or not of the expected kind."""


class MissingFileError(InputError, FileNotFoundError):
    """There is no such file."""


class TooLargeError(InputError):
    """The problem would not fit in this machine's memory."""


class SolverError(TriogramError, RuntimeError):
    """No solver reached a usable solution."""


class MissingExtraError(TriogramError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class TriogramWarning(UserWarning):
    """Base class of every warning that triogram gives."""


class AliasWarning(TriogramWarning):
    """A column repeats information that the model already has."""


class ConvergenceWarning(TriogramWarning):
    """A fit could not be certified as optimal."""


class ExtrapolationWarning(TriogramWarning):
    """Some points lie outside the domain of a smooth."""


class InferenceWarning(TriogramWarning):
    """The data break an assumption of the tests and confidence intervals."""


class SelectionWarning(TriogramWarning):
    """The chosen λ is in doubt: it is at an end of its range, or leaves a tail too heavy."""


class SeamWarning(TriogramWarning):
    """Neighbouring tiles disagree, so the joined fit may be far from the whole one."""


def warn(message: str, category: type[Warning] = TriogramWarning) -> None:
    """Give a warning that points at the caller's line, however deep we are."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("triogram.", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_no_effect(option: str, reason: str) -> None:
    """Warn that an option was given and does nothing."""
    warn(f"{option}= has no effect here, because {reason}.")


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return a sentence with the known spelling nearest to `name`, or nothing."""
    by_folded = {str(word).casefold(): str(word) for word in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
