"""Run the notebooks, two at a time. The files change only with --save."""

import argparse
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError


def execute(file: Path, save: bool) -> bool:
    """Run one notebook in a new kernel, report on it, and say whether every cell ran."""
    notebook, start = nbformat.read(file, as_version=4), time.monotonic()
    with tempfile.TemporaryDirectory() as private:
        kernel = AsyncKernelManager(
            # With no folders to search, the kernel is this interpreter.
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            transport="ipc",
            ip=f"{private}/kernel",
        )
        client = NotebookClient(
            notebook, kernel, timeout=900, record_timing=False, coalesce_streams=True
        )
        # With any other backend in the caller's environment, the figures would not be stored.
        settings = {"TQDM_DISABLE": "1", "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        try:
            client.execute(cwd=file.parent, env=os.environ | settings, cleanup_kc=True)
        except CellExecutionError as error:
            print(f"{file.name} failed: {error}", file=sys.stderr, flush=True)
            return False
    if save:
        nbformat.write(notebook, file)
    print(f"{file.name}: {time.monotonic() - start:.0f} s", flush=True)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="default: all of them")
    parser.add_argument("--save", action="store_true", help="store the new outputs in the files")
    arguments = parser.parse_args()
    files = arguments.files or sorted(Path(__file__).parent.glob("*.ipynb"))
    if missing := [str(file) for file in files if not file.is_file()]:
        parser.error(f"no such notebook: {', '.join(missing)}")
    if folder := os.environ.get("FUSEDLOGIT_DATA"):  # kernels start in the notebooks' folder
        os.environ["FUSEDLOGIT_DATA"] = os.path.abspath(folder)
    with ProcessPoolExecutor(2) as pool:
        passed = list(pool.map(partial(execute, save=arguments.save), files))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
