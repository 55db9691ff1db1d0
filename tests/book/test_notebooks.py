"""The notebooks as they are committed."""

import nbformat


def test_notebook_is_clean_and_takes_parameters(root, chapter):
    notebook = nbformat.read(root / f"{chapter}.ipynb", as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in code)
    assert sum("parameters" in cell.metadata.get("tags", []) for cell in code) == 1
    assert notebook.metadata.kernelspec.name == "python3"


def test_every_notebook_is_in_the_book(root):
    toc = (root / "_toc.yml").read_text()
    paths = (root / "notebooks").glob("*.ipynb")
    assert [path.name for path in paths if f"notebooks/{path.stem}\n" not in toc] == []


def test_the_readme_picture_is_small(root):
    assert (root / "book/_static/overview.png").stat().st_size < 150_000
