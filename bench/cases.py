"""The benchmark's problems: the data, grid and folds that every tool is given.

    from bench.cases import load
    case = load("small")
    fl.cross_validate(case.X, case.response(), case.penalty(), loss=case.loss,
                      folds=case.folds, standardize=False)

Columns are scaled here, once, because some peers cannot scale inside each fold.
"""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

N_LAMBDAS = 100
N_FOLDS = 10
_INDICES = ("strata", "edges", "members")


class MissingData(Exception):
    """A real table is not in the folder named by FUSEDLOGIT_DATA."""


@dataclass(frozen=True, eq=False)
class Case:
    """A lasso problem; with more than two classes, a group lasso with a group per feature.

    At most one of `l1_ratio`, `gamma`, `edges` and `members` gives it another penalty.
    """

    X: Any  # a float64 array or a SciPy csc_array
    y: np.ndarray  # 0/1 labels, class numbers from 0, real values, or survival times
    loss: str
    lambdas: np.ndarray  # on fusedlogit's scale
    folds: np.ndarray  # one label per row, from 0
    event: np.ndarray  # for Cox; otherwise ones
    strata: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # for Cox, from 0
    l1_ratio: float = 1.0  # the elastic net; with more than two classes, only 1 or 0
    gamma: float = 0.0  # MCP
    # The lasso plus a fusion of the same strength, over these pairs of features.
    edges: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))
    # The latent group lasso, over these pairs of set and feature. Every feature is in a set.
    members: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))

    @property
    def n_outputs(self) -> int:
        return int(self.y.max()) + 1 if self.loss == "multinomial" else 1

    def response(self) -> Any:
        """The response as fusedlogit takes it."""
        import fusedlogit as fl

        if self.loss != "cox":
            return self.y
        return fl.Surv(self.y, self.event, strata=self.strata if len(self.strata) else None)

    def penalty(self) -> Any:
        """The penalty as fusedlogit takes it. Without `lambdas`, it chooses its own grid."""
        import fusedlogit as fl

        if len(self.edges):
            (strength,) = self.lambdas.tolist()
            return fl.L1(strength) + fl.Fused(strength, edges=self.edges)
        grid = fl.Grid(self.lambdas) if len(self.lambdas) else None
        if len(self.members):
            owner, feature = self.members.T
            return fl.OverlappingGroup(grid, {k: feature[owner == k] for k in np.unique(owner)})
        if self.gamma:
            return fl.MCP(grid, self.gamma)
        if self.l1_ratio < 1:
            return fl.ElasticNet(grid, self.l1_ratio) if self.l1_ratio else fl.L2(grid)
        return (fl.Group if self.loss == "multinomial" else fl.L1)(grid)

    def write(self, folder: Path) -> None:
        """Store the case as raw float64 files, which R and any NumPy can read."""
        names = ("y", "lambdas", "folds", "event", *_INDICES)
        arrays = {name: getattr(self, name) for name in names}
        sparse = not isinstance(self.X, np.ndarray)
        if sparse:
            arrays |= {"X": self.X.data, "indices": self.X.indices, "indptr": self.X.indptr}
        else:
            arrays["X"] = self.X.ravel(order="F")
        for name, values in arrays.items():
            values.astype("<f8").tofile(folder / f"{name}.bin")
        description = {"loss": self.loss, "shape": self.X.shape, "sparse": sparse}
        description |= {"l1_ratio": self.l1_ratio, "gamma": self.gamma}
        (folder / "case.json").write_text(json.dumps(description))

    @classmethod
    def read(cls, folder: Path) -> "Case":
        """Read what `write` stored. A dense X is in column order, as R and pandas hold it."""

        def array(name: str) -> np.ndarray:
            return np.fromfile(folder / f"{name}.bin", "<f8")

        description = json.loads((folder / "case.json").read_text())
        shape, loss = tuple(description["shape"]), description["loss"]
        if description["sparse"]:
            from scipy.sparse import csc_array

            structure = [array(name).astype(np.int32) for name in ("indices", "indptr")]
            X = csc_array((array("X"), *structure), shape)
        else:
            X = array("X").reshape(shape, order="F")
        y = array("y").astype(int if loss in ("logistic", "multinomial") else float)
        folds, strata, edges, members = (array(name).astype(int) for name in ("folds", *_INDICES))
        return cls(
            *(X, y, loss, array("lambdas"), folds, array("event"), strata),
            l1_ratio=description["l1_ratio"],
            gamma=description["gamma"],
            edges=edges.reshape(-1, 2),
            members=members.reshape(-1, 2),
        )


def data_file(name: str) -> Path:
    """The path of a real table."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    file = Path(os.environ.get("FUSEDLOGIT_DATA", default)) / f"{name}.csv.gz"
    if not file.is_file():
        raise MissingData(f"{file.name} is not in the folder named by FUSEDLOGIT_DATA")
    return file


def read_table(name: str, drop: tuple[str, ...] = ()) -> tuple[np.ndarray, np.ndarray]:
    """The features of a real table as they are, and its first column as class numbers."""
    import pandas as pd

    from fusedlogit.datasets import load_wdbc

    table = load_wdbc() if name == "wdbc" else pd.read_csv(data_file(name))
    y = np.unique(table.iloc[:, 0].to_numpy(str), return_inverse=True)[1]
    return table.iloc[:, 1:].drop(columns=list(drop)).to_numpy(float), y


def real(name: str, min_ratio: float, drop: tuple[str, ...] = ()) -> Case:
    X, y = read_table(name, drop)
    return prepare(X, y, "logistic" if y.max() == 1 else "multinomial", min_ratio)


def nki70() -> Case:
    """The 70 genes against the time to metastasis. The weakest fits are nearly saturated."""
    import pandas as pd

    table = pd.read_csv(data_file("nki70"))
    time, event = (table[name].to_numpy(float) for name in ("time", "event"))
    return prepare(table.iloc[:, -70:].to_numpy(float), time, "cox", 0.001, event)


def texts(n: int, p: int, words: int, seed: int = 0) -> Case:
    """Counts of Zipf-distributed words, about so many distinct ones to a row. 100 are telling."""
    from scipy.sparse import csc_array

    rng = np.random.default_rng(seed)
    chance, length = 1 / np.arange(1, p + 1), round(1.35 * words)
    drawn = rng.choice(p, n * length, p=chance / chance.sum())
    X = csc_array((np.ones(len(drawn)), (np.arange(len(drawn)) // length, drawn)), (n, p))
    X = X[:, np.flatnonzero(np.diff(X.indptr))]
    eta = X[:, rng.choice(min(1000, p), 100, replace=False)] @ rng.normal(size=100)
    y = (eta - np.median(eta) + rng.logistic(size=n) > 0).astype(int)
    return prepare(csc_array(X), y, "logistic", 0.01)


def simulated(
    n: int,
    p: int,
    correlation: float,
    min_ratio: float,
    loss: str = "logistic",
    n_classes: int = 1,
    seed: int = 0,
) -> Case:
    """Gaussian columns with autoregressive correlation, and 30 true features of size ±0.5."""
    rng = np.random.default_rng(seed)
    columns = rng.standard_normal((p, n))
    for j in range(1, p if correlation else 0):
        columns[j] = correlation * columns[j - 1] + np.sqrt(1 - correlation**2) * columns[j]
    true = rng.choice(p, min(30, p), replace=False)
    eta = columns[true].T @ rng.choice([-0.5, 0.5], (len(true), n_classes))
    event = None
    if loss == "multinomial":
        y = (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
    elif loss == "logistic":
        y = (eta[:, 0] + rng.logistic(size=n) > 0).astype(int)
    elif loss == "gaussian":
        y = eta[:, 0] + rng.standard_normal(n)
    else:
        death, censoring = rng.exponential(np.exp(-eta[:, 0])), rng.exponential(3, n)
        y, event = np.minimum(death, censoring), (death <= censoring).astype(float)
    return prepare(columns.T, y, loss, min_ratio, event)


def sparse_counts(n: int, p: int, n_classes: int, n_informative: int, seed: int = 0) -> Case:
    """Word counts, 5% non-zero. Each informative word is ten times as common in one class."""
    from scipy.sparse import csc_array

    rng = np.random.default_rng(seed)
    y = rng.permutation(n) % n_classes
    rate = np.full((n_classes, p), -np.log(0.95))
    informative = rng.choice(p, n_informative, replace=False)
    rate[np.arange(n_informative) % n_classes, informative] *= 10
    return prepare(csc_array(rng.poisson(rate[y]).astype(float)), y, "multinomial", 0.05)


CASES: dict[str, Callable[[], Case]] = {
    "wdbc": lambda: real("wdbc", 0.001),
    "small": lambda: simulated(72, 7129, 0.5, 0.01),
    "wide": lambda: simulated(450, 20_000, 0.0, 0.05),
    "gwas": lambda: simulated(2288, 8701, 0.8, 0.05),
    "tall": lambda: simulated(100_000, 200, 0.0, 0.001),
    "leukemia": lambda: real("leukemia", 0.01),
    "phoneme": lambda: real("phoneme", 0.001, drop=("speaker",)),
    "srbct": lambda: real("srbct", 0.05),
    "primary_cancers": lambda: real("primary_cancers", 0.05),
    "cox": lambda: simulated(500, 10_000, 0.0, 0.05, "cox"),
    "linear": lambda: simulated(500, 10_000, 0.0, 0.01, "gaussian"),
    "nki70": nki70,
    "texts": lambda: texts(8000, 20_000, 90),
    "sparse": lambda: sparse_counts(1500, 10_000, 50, 500),
}

# Shapes and correlations on which nothing was tuned, to check the choice of solver.
UNTUNED_CASES: dict[str, Callable[[], Case]] = {
    "square": lambda: simulated(800, 800, 0.9, 0.02, seed=1),
    "long": lambda: simulated(6000, 120, 0.95, 0.001, seed=1),
    "flat": lambda: simulated(150, 40_000, 0.95, 0.03, seed=1),
    "classes": lambda: simulated(500, 1500, 0.7, 0.1, "multinomial", 5, seed=1),
}
CASES |= UNTUNED_CASES

# Run only when named. They show in seconds that every tool solves the same problem.
TINY_CASES: dict[str, Callable[[], Case]] = {
    "tiny_logistic": lambda: simulated(120, 40, 0.3, 0.1),
    "tiny_multinomial": lambda: simulated(120, 40, 0.3, 0.1, "multinomial", 3),
    "tiny_cox": lambda: simulated(120, 40, 0.3, 0.1, "cox"),
    "tiny_linear": lambda: simulated(120, 40, 0.3, 0.1, "gaussian"),
    "tiny_sparse": lambda: sparse_counts(120, 60, 3, 12),
}


def load(name: str) -> Case:
    return (CASES | TINY_CASES)[name]()


def prepare(
    X: Any,
    y: np.ndarray,
    loss: str,
    min_ratio: float,
    event: np.ndarray | None = None,
    *,
    strata: np.ndarray | None = None,
    l1_ratio: float = 1.0,
    n_folds: int = N_FOLDS,
) -> Case:
    """Scale the columns, and add the grid and stratified folds."""
    n = len(y)
    strata = np.zeros(0, int) if strata is None else strata
    event = np.ones(n) if event is None else event
    if isinstance(X, np.ndarray):
        X = np.asfortranarray((X - X.mean(axis=0)) / X.std(axis=0))
    else:  # centring would fill it in, and the intercept makes it unnecessary
        spread = np.sqrt((X * X).mean(axis=0) - X.mean(axis=0) ** 2)
        X.data /= np.repeat(spread, np.diff(X.indptr))
    gradient = X.T @ _null_residuals(y, event, strata, loss) / n
    lambda_max = np.sqrt((gradient**2).mean(axis=1)).max() / max(l1_ratio, 0.001)  # as in glmnet
    lambdas = np.geomspace(lambda_max, min_ratio * lambda_max, N_LAMBDAS)

    return Case(X, y, loss, lambdas, dealt_folds(y, event, loss, n_folds), event, strata, l1_ratio)


def dealt_folds(y: np.ndarray, event: np.ndarray, loss: str, count: int = N_FOLDS) -> np.ndarray:
    """A fold for each row, stratified by class or event."""
    kinds, folds = y if loss in ("logistic", "multinomial") else event, np.empty(len(y), int)
    folds[np.lexsort((np.random.default_rng(0).random(len(y)), kinds))] = np.arange(len(y)) % count
    return folds


def _null_residuals(y: np.ndarray, event: np.ndarray, strata: np.ndarray, loss: str) -> np.ndarray:
    if loss == "cox":
        not_later = y[:, None] <= y[None, :]
        if len(strata):
            not_later &= strata[:, None] == strata[None, :]
        return (event - (event / not_later.sum(axis=1)) @ not_later)[:, None]
    targets = np.eye(y.max() + 1)[y] if loss == "multinomial" else y[:, None]
    return targets - targets.mean(axis=0)
