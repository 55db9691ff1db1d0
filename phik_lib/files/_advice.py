"""Errors and warnings that carry their way out, as keywords of `read_ensemble`."""

import warnings
from collections.abc import Iterable
from typing import Any


class Unclear(ValueError):
    """A source cannot be read as it is. With `options` it may be; `choices` are its fields."""

    def __init__(self, message: str, choices: Iterable[str] = (), **options: Any) -> None:
        super().__init__(message)
        self.choices = list(choices)
        self.options = options


class Doubt(UserWarning):
    """A source was read, but perhaps not as was meant. `options` would settle it."""

    def __init__(self, message: str, **options: Any) -> None:
        super().__init__(message)
        self.options = options


def doubt(message: str, **options: Any) -> None:
    """Warn, from one place, so that what holds for each of many files is said once."""
    warnings.warn(Doubt(message, **options), stacklevel=1)
