"""Read and rearrange the outputs that `phik_lib.plotting` leaves in an executed notebook."""

import json
from typing import Any

from myst_nb.ext.glue import GLUE_PREFIX
from nbformat import NotebookNode


def glued_values(notebook: NotebookNode) -> dict[str, Any]:
    """Return what the notebook passed to `glue`, by name."""
    return {
        output.metadata.scrapbook.name: json.loads(output.metadata.json)
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        if "json" in output.get("metadata", {})
    }


def number_figures(notebook: NotebookNode) -> None:
    """Turn each image and caption from `show` into one numbered figure with alt text."""
    for i, cell in enumerate(notebook.cells):
        outputs = cell.get("outputs", [])
        for j, (image, caption) in enumerate(zip(outputs, outputs[1:], strict=False)):
            if not (figure := caption.get("metadata", {}).get("figure")):
                continue
            key = f"figure-{i}-{j}"
            image.data = {GLUE_PREFIX + "image/png": image.data["image/png"]}
            image.metadata["scrapbook"] = {"name": key, "mime_prefix": GLUE_PREFIX}
            options = [
                f"{option}: {json.dumps(value, ensure_ascii=False)}"
                for option, value in figure.items()
                if value
            ]
            text = caption.data["text/markdown"]
            lines = [f"````{{glue:figure}} {key}", "---", *options, "---", text, "````"]
            caption.data = {"text/markdown": "\n".join(lines)}
