"""Run the examples of the README, the pages and the docstrings, and check what they print.

    python docs/run_examples.py [--save] [PAGE ... | docstrings]

Blocks marked `python` or `bash` are run, in order, in a new process and folder for each page. Those
marked `py` or `sh` are not. A `text` block after one holds its output, and an image after that is
its figure. `--save` writes both anew.
"""

import argparse
import contextlib
import doctest
import inspect
import io
import os
import re
import subprocess
import sys
import tempfile
import traceback
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from decimal import Decimal
from functools import partial
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).resolve().parents[1]
DOCSTRINGS = ROOT / "docstrings"
EXAMPLE = re.compile(
    r"^```(?P<language>python|bash)\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^]]*\]\((?P<image>[^)]*)\))?",
    re.MULTILINE | re.DOTALL,
)
FRACTION = re.compile(r"(-?\d+(?:\.\d*(?:e[-+]\d+)?|e[-+]\d+))")


def agree(shown: str, printed: str) -> bool:
    """Processors round differently, so a fraction may be off by 1%, or by one in its last digit."""
    ours, theirs = FRACTION.split(shown), FRACTION.split(printed)
    if [part.split() for part in ours[::2]] != [part.split() for part in theirs[::2]]:
        return False
    for a, b in zip(map(Decimal, ours[1::2]), map(Decimal, theirs[1::2]), strict=True):
        last_digit = Decimal(1).scaleb(int(a.as_tuple().exponent))
        if abs(a - b) > max(abs(a) / 100, last_digit * (last_digit < 1), Decimal("1e-7")):
            return False
    return True


def output_of(example: re.Match[str], page: Path, names: dict[str, object]) -> str:
    if example["language"] == "bash":
        command = ["bash", "-e", "-c", example["code"]]
        done = subprocess.run(command, capture_output=True, encoding="utf-8")
        assert not done.returncode, f"{example['code']}{done.stderr}"
        return done.stdout
    # The code keeps the lines that it has on the page, so that a traceback points there.
    above = "\n" * example.string.count("\n", 0, example.start("code"))
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(above + example["code"], str(page), "exec"), names)
    return printed.getvalue()


def run_page(page: Path, save: bool) -> None:
    import matplotlib.pyplot as plt

    names: dict[str, object] = {"__name__": "__main__"}

    def renewed(example: re.Match[str]) -> str:
        printed = output_of(example, page, names)
        if example["image"]:
            assert plt.get_fignums(), f"The example before {example['image']} draws nothing."
            file = page.parent / example["image"] if save else Path(example["image"]).name
            plt.savefig(file, dpi=90, bbox_inches="tight", metadata={"Software": None})
        plt.close("all")
        if (shown := example["output"]) is None:
            return example[0]
        assert save or agree(shown, printed), f"The page shows\n{shown}\nbut it prints\n{printed}"
        start, end = (place - example.start() for place in example.span("output"))
        return example[0][:start] + printed + example[0][end:]

    text = EXAMPLE.sub(renewed, page.read_text(encoding="utf-8"))
    if save:
        page.write_text(text, encoding="utf-8")


def documented(module: ModuleType) -> Iterator[object]:
    yield module
    for thing in (getattr(module, name) for name in module.__all__):
        yield from documented(thing) if inspect.ismodule(thing) else [thing]


def run_docstrings() -> None:
    import fusedlogit as fl

    class Checker(doctest.OutputChecker):
        def check_output(self, want: str, got: str, optionflags: int) -> bool:
            return agree(want, got)

    runner = doctest.DocTestRunner(Checker(), verbose=False)
    # One example turns on JAX's own cache, which would then serve all those after it.
    for thing in sorted(documented(fl), key=lambda thing: thing is fl.enable_cache):
        names, name = {"fl": fl, "__name__": "__main__"}, getattr(thing, "__name__", "")
        runner.run(doctest.DocTestParser().get_doctest(thing.__doc__ or "", names, name, name, 0))
    assert runner.tries and not runner.failures, f"{runner.failures} examples failed."


def passes(page: Path, scratch: str, save: bool) -> bool:
    import fusedlogit as fl

    os.chdir(tempfile.mkdtemp(dir=scratch))
    # An example must not show a fit that went wrong.
    warnings.simplefilter("error", fl.ConvergenceWarning)
    warnings.simplefilter("error", fl.SeparationWarning)
    try:
        run_docstrings() if page == DOCSTRINGS else run_page(page, save)
    except Exception:
        print(f"{traceback.format_exc()}FAILED  {page.name}", flush=True)
        return False
    print(f"ok  {page.name}", flush=True)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="default: all of them")
    parser.add_argument("--save", action="store_true", help="store the pages' outputs and figures")
    arguments = parser.parse_args()
    pages = [page.resolve() for page in arguments.pages]
    pages = pages or [DOCSTRINGS, ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(2, max_tasks_per_child=1) as pool,
    ):
        os.environ.setdefault("FUSEDLOGIT_CACHE", os.path.join(scratch, "cache"))
        commands = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
        os.environ.update(MPLBACKEND="Agg", PYTHONUTF8="1", TMPDIR=scratch, PATH=commands)
        passed = list(pool.map(partial(passes, scratch=scratch, save=arguments.save), pages))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
