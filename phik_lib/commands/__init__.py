"""The ``cobiphik`` command line."""

from phik_lib.commands._group import main

__all__ = ["main"]
