"""Execute the notebooks, or those that are named. With --write, store their fresh outputs.

The outputs keep their warnings, but nothing that describes the machine. It is an error if an
output, stored or fresh, holds a path.
"""

import argparse
import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import triogram as tg

NOTEBOOKS = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.ipynb"))}

NO_PROGRESS_BARS = {"TQDM_MININTERVAL": "1e9"}
"""A bar is first drawn when it is due for an update, which with this interval is never."""
WARNING = re.compile(r"^.+:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)
"""Python's form: a file and a line number, the warning itself, and then that line of source."""
ABOUT_THE_INSTALL = re.compile(r"^(triogram .*compil|TqdmWarning: IProgress).*\n", re.MULTILINE)
"""The notices that the solver is being compiled, and that Jupyter has no widget for a bar."""
MACHINE_PATH = re.compile(r"(?<![\w./<)])~?/[\w.-]+/[\w./-]*|\b[A-Za-z]:\\\S+|ipykernel_\d+")
"""An absolute path of Unix or Windows, or the temporary folder of a kernel."""


def has_chicago():
    try:
        tg.datasets.load_chicago(download=False)
    except FileNotFoundError:
        return False
    return True


def execute(notebook):
    """Run every cell, and reduce each warning to its class and message."""
    client = NotebookClient(
        notebook, timeout=1200, record_timing=False, store_widget_state=False, coalesce_streams=True
    )
    client.execute(env=os.environ | NO_PROGRESS_BARS, cwd=Path(__file__).parent)
    for cell in notebook.cells:
        if "outputs" not in cell:
            continue
        for output in cell.outputs:
            if output.get("name") == "stderr":
                output.text = ABOUT_THE_INSTALL.sub("", WARNING.sub(r"\1", output.text))
        cell.outputs = [output for output in cell.outputs if output.get("text") != ""]


def texts(cell):
    """Yield all that a cell's outputs hold, except their pictures."""
    for output in cell.get("outputs", []):
        yield output.get("text", "")
        yield from output.get("traceback", [])
        yield from (text for kind, text in output.get("data", {}).items() if "text/" in kind)


def refuse_machine_paths(notebook, name):
    for number, cell in enumerate(notebook.cells, start=1):
        if found := MACHINE_PATH.search("\n".join(texts(cell))):
            sys.exit(f"{name}: the output of cell {number} holds the machine path {found[0]}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NOTEBOOKS)}")
    parser.add_argument("--write", action="store_true", help="store the fresh outputs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NOTEBOOKS):
        parser.error(f"there is no notebook named {', '.join(sorted(unknown))}")

    for name in arguments.names or NOTEBOOKS:
        path = NOTEBOOKS[name]
        notebook = nbformat.read(path, 4)
        is_skipped = name == "chicago" and not has_chicago()
        if is_skipped or not arguments.write:
            refuse_machine_paths(notebook, path.name)
        if is_skipped:
            print(f"{path.name}: skipped, because chiland.R is not in TRIOGRAM_DATA")
            continue
        execute(notebook)
        refuse_machine_paths(notebook, path.name)
        if arguments.write:
            nbformat.write(notebook, path)
        print(f"{path.name}: ran", flush=True)


if __name__ == "__main__":
    main()
