"""Graphs, MCP and overlapping sets beside their peers, after compilation.

Targets: one fit on a 50 × 50 grid 10 times as fast as CVXPY with Clarabel; cross-validation with
MCP 3 times as fast as the faster of skglm and skein-glm, and over 300 overlapping sets 3 times as
fast as grpreg on copied columns.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench import cases, peers, runner, tables
from bench.targets import Rows, main

_LIMIT = 150


def image(side: int, n: int) -> cases.Case:
    """Two flat patches of effects on a grid of independent pixels."""
    rng, pixel = np.random.default_rng(0), np.arange(side * side).reshape(side, side)
    effects, fifth = np.zeros((side, side)), side // 5
    effects[fifth : 2 * fifth, fifth : 2 * fifth] = 2 / fifth
    effects[3 * fifth : 4 * fifth, 2 * fifth : 4 * fifth] = -1 / fifth
    X = rng.standard_normal((n, side * side))
    case = cases.prepare(X, 1 * (rng.logistic(size=n) < X @ effects.ravel()), "logistic", 0.01)
    edges = [np.c_[grid[:-1].ravel(), grid[1:].ravel()] for grid in (pixel, pixel.T)]
    return replace(case, edges=np.vstack(edges), lambdas=0.1 * case.lambdas[:1])


def pathways(n: int, p: int, count: int) -> cases.Case:
    """Sets of 17 to 50 genes that cover all the genes. Five of them have effects."""
    rng = np.random.default_rng(0)
    sets = [
        np.union1d(own, rng.choice(p, rng.integers(0, 34), replace=False))
        for own in np.array_split(rng.permutation(p), count)
    ]
    X, effects = rng.standard_normal((n, p)), np.zeros(p)
    for genes in sets[:5]:
        effects[genes] = 0.4 * rng.standard_normal(len(genes))
    case = cases.prepare(X, 1 * (rng.logistic(size=n) < X @ effects), "logistic", 0.05)
    gradient = case.X.T @ (case.y - case.y.mean()) / n
    top = max(np.sqrt(np.mean(gradient[genes] ** 2)) for genes in sets)
    members = np.vstack([np.c_[np.full(len(genes), k), genes] for k, genes in enumerate(sets)])
    return replace(case, members=members, lambdas=case.lambdas * top / case.lambdas[0])


def concave(n: int, p: int, loss: str) -> cases.Case:
    """The logistic grid ends early, as below it the classes separate and no optimum exists."""
    ratio = 0.05 if loss == "gaussian" else 0.35
    return replace(cases.simulated(n, p, 0.5, ratio, loss), gamma=3.0)


def compare(job: str, case: cases.Case, task: str, tools: list[str]) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        case.write(Path(folder))
        records = {
            tool: runner.run(
                peers.ALL_TOOLS[tool].command(peers.DEFAULT_FOLDER),
                task,
                case,
                Path(folder),
                _LIMIT,
            )
            for tool in ["fusedlogit", *tools]
        }
    ours = records["fusedlogit"]["seconds"]
    return [
        {
            "Job": job,
            "Tool": tool,
            "Seconds": record.get("error") or tables.seconds(record),
            "Over ours": record.get("seconds", record.get("over", np.nan)) / ours,
            "Last objective": f"{record.get('objectives', [np.nan])[-1]:.10f}",
            "Worst residual": max(record.get("residuals", [np.nan])),
        }
        for tool, record in records.items()
    ]


def measure(tiny: bool) -> Rows:
    n, p, rivals = (60, 200, []) if tiny else (300, 5000, ["skglm", "skein-glm"])
    return [
        *compare("grid", image(10 if tiny else 50, n), "path", ["cvxpy"]),
        *compare("MCP, linear", concave(n, p, "gaussian"), "cv", rivals),
        *compare("MCP, logistic", concave(n, p, "logistic"), "cv", rivals),
        *compare("sets", pathways(n, p, 3 * p // 50), "cv", ["grpreg"]),
    ]


if __name__ == "__main__":
    main(measure)
