"""A slider over pictures drawn in advance. It needs no server and no widget library."""

import base64
import io
from collections.abc import Iterable
from html import escape

import matplotlib.pyplot as plt
from IPython.display import display
from matplotlib.figure import Figure

_ON_INPUT = """
const frames = this.closest('.slider').querySelectorAll('img');
frames.forEach((frame, i) => { frame.hidden = i != this.value; });
this.nextElementSibling.value = frames[this.value].dataset.label;
this.setAttribute('aria-valuetext', frames[this.value].dataset.label);
"""


def slider(frames: Iterable[tuple[str, Figure]], *, label: str, alt: str) -> None:
    """Display one of the ``(text, figure)`` frames at a time, chosen by a slider named `label`.

    Each figure is stored as a WebP image when it arrives, so a generator may redraw the same one.
    `alt` describes the pictures to a reader who cannot see them.
    """
    images: list[str] = []
    texts, figures = [], set()
    for text, figure in frames:
        image = io.BytesIO()
        figure.savefig(image, format="webp", dpi=125, pil_kwargs={"quality": 80})
        images.append(
            f'<img src="data:image/webp;base64,{base64.b64encode(image.getvalue()).decode()}" '
            f'alt="{escape(text)}. {escape(alt)}" data-label="{escape(text)}"'
            f"{' hidden' if images else ''}>"
        )
        texts.append(escape(text))
        figures.add(figure)
    for figure in figures:
        plt.close(figure)
    if not images:
        raise ValueError("frames is empty; give at least one (text, figure) pair")
    control = (
        f'<label style="display: flex; gap: 1em; align-items: center">{escape(label)}'
        f'<input type="range" min="0" max="{len(images) - 1}" value="0" autocomplete="off" '
        f'aria-valuetext="{texts[0]}" style="flex: 1; min-width: 0" oninput="{escape(_ON_INPUT)}">'
        f'<output style="min-width: 6em">{texts[0]}</output></label>'
    )
    display({"text/html": f'<div class="slider">{control}{"".join(images)}</div>'}, raw=True)
