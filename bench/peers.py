"""The tools that are timed, and the environments of their own that the peers are installed in."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from bench.measure import ROOT

DEFAULT_FOLDER = Path(os.environ.get("FUSEDLOGIT_PEERS", ROOT / "bench" / ".peers"))

# adelie pins numpy<2, which would hold JAX back. conda-forge has no msgl.
_PIP = {
    "adelie": ["adelie==1.1.52"],
    "skglm": ["skglm", "scikit-learn>=1.8"],
    "skein_glm": ["skein-glm"],
}
# Each lists first the package that shows it to be installed. grpreg is built for an older R.
_CONDA = {
    "r": ("glmnet", ["r-base", "r-glmnet=5.0", "r-jsonlite", "r-survival"]),
    "grpreg": ("grpreg", ["r-grpreg", "r-jsonlite"]),
}
_ALL_LOSSES = ("logistic", "multinomial", "gaussian", "poisson", "cox")


class MissingPeer(Exception):
    """A peer cannot be installed here."""


@dataclass(frozen=True)
class Tool:
    environment: str | None  # None is the running Python
    arguments: tuple[str, ...]
    losses: tuple[str, ...] = _ALL_LOSSES

    def command(self, folder: Path) -> list[str]:
        """The command that starts the tool's worker, after installing the tool if need be."""
        program = interpreter(self.environment, folder) if self.environment else sys.executable
        return [str(program), *self.arguments]


TOOLS = {
    "fusedlogit": Tool(None, ("-m", "bench.workers.fusedlogit")),
    "product": Tool(None, ("-m", "bench.workers.product")),
    "adelie": Tool("adelie", ("-m", "bench.workers.adelie", "1")),
    "glmnet": Tool("r", ("bench/workers/glmnet.R",)),
    "adelie-threads": Tool("adelie", ("-m", "bench.workers.adelie", str(os.cpu_count()))),
    "skglm": Tool("skglm", ("-m", "bench.workers.skglm"), ("logistic", "gaussian", "cox")),
    "scikit-learn": Tool("skglm", ("-m", "bench.workers.sklearn"), ("logistic", "gaussian")),
}
PEERS = [name for name, tool in TOOLS.items() if tool.environment]

# With the peers that only bench.targets.structures runs.
ALL_TOOLS = TOOLS | {
    "skein-glm": Tool("skein_glm", ("-m", "bench.workers.skein"), ("logistic", "gaussian")),
    "grpreg": Tool("grpreg", ("bench/workers/grpreg.R",), ("logistic",)),
    "cvxpy": Tool(None, ("-m", "bench.workers.cvxpy"), ("logistic",)),
}


def interpreter(environment: str, folder: Path) -> Path:
    """The Python or Rscript of one of the peers' environments, which is made on first use."""
    prefix = folder.resolve() / environment
    conda = next(filter(shutil.which, ("micromamba", "mamba", "conda")), "micromamba")
    create = [conda, "create", "-y", "-p", prefix, "-c", "conda-forge"]
    if environment in _CONDA:
        library, packages = _CONDA[environment]
        program, installed = prefix / "bin" / "Rscript", f"lib/R/library/{library}"
        steps = [[*create, *packages]]
    elif environment == "newest":  # fusedlogit itself, on the newest Python and JAX
        program, installed = prefix / "bin" / "python", "lib/*/site-packages/jax"
        steps = [[*create, "python", "pip"], [program, "-m", "pip", "install", "-q", "-e", ROOT]]
    else:
        program, installed = prefix / "bin" / "python", f"lib/*/site-packages/{environment}"
        steps = [
            [sys.executable, "-m", "venv", prefix],
            [program, "-m", "pip", "install", "--quiet", *_PIP[environment]],
        ]
    if not any(prefix.glob(installed)):
        print(f"Installing {environment} in {prefix}", file=sys.stderr)
        try:
            for step in steps:
                subprocess.run(step, check=True, stdout=sys.stderr)
        except (OSError, subprocess.CalledProcessError) as error:
            raise MissingPeer(f"{environment} could not be installed: {error}") from error
    return program
