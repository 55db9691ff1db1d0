"""Where the book's sources are: inside the installed package, or in the checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
SHIPPED = PACKAGE / "_book"


def book_root() -> Path:
    """Return the folder that holds ``_toc.yml``, ``book/`` and ``notebooks/``."""
    for root in (SHIPPED, PACKAGE.parent):
        if (root / "_toc.yml").is_file():
            return root
    raise FileNotFoundError("this installation lacks the book's sources; install cobiphik again")
