"""Run the ```python blocks of the README and the pages, each page in a process of its own.

python docs/run_examples.py [PAGE ...]
"""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# An example must not show a fit that went wrong.
PREAMBLE = (
    "import warnings, fusedlogit; "
    "warnings.simplefilter('error', fusedlogit.ConvergenceWarning); "
    "warnings.simplefilter('error', fusedlogit.SeparationWarning)"
)


def code_of(page: Path) -> str:
    """The page's blocks, on the lines where the page has them, so that tracebacks point there."""
    text, code = page.read_text(encoding="utf-8"), ""
    for block in BLOCK.finditer(text):
        code += "\n" * (text.count("\n", 0, block.start(1)) - code.count("\n")) + block[1]
    return code


def passes(page: Path, scratch: str, show_output: bool) -> bool:
    defaults = {"FUSEDLOGIT_CACHE": os.path.join(scratch, "cache")}
    settings = {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT), "PYTHONUTF8": "1", "TMPDIR": scratch}
    done = subprocess.run(
        [sys.executable, "-"],
        input=f"{PREAMBLE}\nexec(compile({code_of(page)!r}, {str(page)!r}, 'exec'))",
        cwd=scratch,
        env=defaults | os.environ | settings,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    output = done.stdout if show_output or done.returncode else ""
    print(f"{output}{'FAILED' if done.returncode else 'ok'}  {page.name}", flush=True)
    return done.returncode == 0


def main(names: list[str]) -> int:
    pages = [Path(name).resolve() for name in names]
    pages = pages or [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(passes, page, scratch, bool(names)) for page in pages if code_of(page)]
        return 0 if all(run.result() for run in runs) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
