"""Execute the notebooks. With --write, store them with their fresh outputs."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import triogram as tg


def has_chicago():
    try:
        tg.datasets.load_chicago(download=False)
    except FileNotFoundError:
        return False
    return True


def execute(path, write):
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=1200, record_timing=False, store_widget_state=False).execute()
    for cell in notebook.cells:
        if "outputs" in cell:  # progress bars and warnings describe the machine, not the analysis
            cell.outputs = [one for one in cell.outputs if one.get("name") != "stderr"]
    if write:
        nbformat.write(notebook, path)


if __name__ == "__main__":
    names = [name for name in sys.argv[1:] if name != "--write"]
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        if path.stem == "chicago" and not has_chicago():
            print(f"{path.name}: skipped, because chiland.R is not in TRIOGRAM_DATA")
        elif not names or path.stem in names:
            execute(path, "--write" in sys.argv)
            print(f"{path.name}: ran", flush=True)
