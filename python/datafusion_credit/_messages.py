"""What the command would print on standard error, as an exception and as warnings."""

import sys
import warnings
from types import FrameType


class Error(ValueError):
    """A query, a fit or a report failed. The message names the cause."""

    __module__ = "datafusion_credit"


class Note(UserWarning):
    """Something to check, such as a file's guessed encoding or a factor that looks like a leak."""

    __module__ = "datafusion_credit"


def note(message: str) -> None:
    """Warns at the line that called into this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, Note, stacklevel=level)
