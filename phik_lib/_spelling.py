"""How a message names an option: as a keyword in Python, as a flag on the command line."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Speller = Callable[[str, Any], str]


def _as_keyword(keyword: str, value: Any) -> str:
    return f"{keyword}=" if value is None else f"{keyword}={value!r}"


_SPELLER: ContextVar[Speller] = ContextVar("speller", default=_as_keyword)


def option(keyword: str, value: Any = None) -> str:
    """Write an option, with the value to suggest if there is one, as the caller would type it.

    >>> option("isel", {"time": 0})
    "isel={'time': 0}"
    """
    return _SPELLER.get()(keyword, value)


@contextmanager
def spelled(speller: Speller) -> Iterator[None]:
    """Have `option` use ``speller(keyword, value)`` inside the block."""
    token = _SPELLER.set(speller)
    try:
        yield
    finally:
        _SPELLER.reset(token)
