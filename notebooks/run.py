"""Execute the notebooks with this interpreter, and store their outputs in place.

With --quick they run in a reduced setting, and no file changes. Any error fails the run.
A notebook whose metadata `needs` a graph that is not in --data is skipped, and the run says so.
"""

import argparse
import base64
import io
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from PIL import Image

FOLDER = Path(__file__).resolve().parent
IMAGES = FOLDER.parent / "docs" / "images"
#: The tag of the cells that need the yeast file, which --quick must not download.
YEAST = "yeast"
CELL_SECONDS = 1800
#: Runs first and is not stored, so that the guides hold only what a reader would type.
PRELUDE = "import common; common.setup()"


def execute(notebook, quick, data):
    search = os.pathsep.join(filter(None, [str(FOLDER), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"GRAPHBAYES_QUICK": str(int(quick)), "PYTHONPATH": search}
    environment.pop("MPLBACKEND", None)
    # With no installed kernel to find, Jupyter starts ipykernel in this interpreter.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(
        notebook, kernel, timeout=CELL_SECONDS, record_timing=False, coalesce_streams=True
    )
    needs_yeast = any(YEAST in cell.metadata.get("tags", ()) for cell in notebook.cells)
    if quick and needs_yeast and not os.environ.get("GRAPHBAYES_DATA"):
        print("Skipping the yeast graph: GRAPHBAYES_DATA is unset, and --quick does not download.")
        client.skip_cells_with_tag = YEAST
    with tempfile.TemporaryDirectory() as private:
        if os.name == "posix":  # where the kernel needs no open port
            kernel.transport, kernel.ip = "ipc", os.path.join(private, "kernel")
        # The notebook runs in a scratch folder, beside a copy of the graphs that it needs.
        (folder := Path(private, "notebooks")).mkdir()
        for name in notebook.metadata.get("needs", ()):
            shutil.copytree(data / name, Path(private, "data", name))
        notebook.cells.insert(0, nbformat.v4.new_code_cell(PRELUDE))
        client.execute(cwd=folder, env=environment, cleanup_kc=True)
        del notebook.cells[0]


def shrink(png):
    """A palette makes a figure about a third of the size. Without k-means it tints the greys."""
    image, smaller = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
    palette = image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    palette.save(smaller, "PNG", optimize=True)
    return smaller.getvalue()


def store(notebook, path):
    """Write the notebook, and copy to the docs each figure whose cell's metadata names a file."""
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if "image/png" in output.get("data", ()):
                png = shrink(base64.b64decode(output.data["image/png"]))
                output.data["image/png"] = base64.b64encode(png).decode()
                if "docs_image" in cell.metadata:
                    (IMAGES / cell.metadata.docs_image).write_bytes(png)
    notebook.metadata.pop("widgets", None)
    nbformat.write(notebook, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all of them")
    parser.add_argument("--quick", action="store_true", help="only check that they run")
    parser.add_argument(
        "--data", type=Path, default=FOLDER.parent / "data", help="the folder of fetched graphs"
    )
    arguments = parser.parse_args()
    if missing := [str(path) for path in arguments.notebooks if not path.is_file()]:
        parser.error(f"no such notebook: {', '.join(missing)}")

    failed = False
    for path in arguments.notebooks or sorted(FOLDER.glob("*.ipynb")):
        notebook, started = nbformat.read(path, as_version=4), time.perf_counter()
        needs = notebook.metadata.get("needs", ())
        if absent := " ".join(name for name in needs if not (arguments.data / name).is_dir()):
            print(f"{path.name}: SKIPPED. It needs `python benchmarks/fetch.py {absent}`.")
            continue
        try:
            execute(notebook, arguments.quick, arguments.data)
        except CellExecutionError as error:
            print(f"{path.name} failed:\n{error}", file=sys.stderr)
            failed = True
            continue
        if not arguments.quick:
            store(notebook, path)
        print(f"{path.name}: {time.perf_counter() - started:.0f} s", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
