"""Copy the built front page's figure to book/_static/overview.png, small enough for the README."""

import sys
from pathlib import Path

from bs4 import BeautifulSoup
from PIL import Image

BOOK = Path(__file__).resolve().parent


def main() -> None:
    page = BOOK.parent / "_build/html/book/index.html"
    if not page.exists():
        sys.exit("The book is not built; run `make book` first.")
    [image] = BeautifulSoup(page.read_bytes(), "html.parser").select("#fig-overview img")
    picture = Image.open(page.parent / str(image["src"])).convert("RGB")
    picture.save(BOOK / "_static/overview.png", optimize=True)


if __name__ == "__main__":
    main()
