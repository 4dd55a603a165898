"""The reference fits in ../shared, as calls to `fit`."""

import functools
import importlib.util
import sys
import warnings
from pathlib import Path

import numpy as np

import fusedlogit as fl

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "reference"
ORDERED = ("bladder", "phoneme", "nki70")
CLASSES = ("msgl", "primary", "srbct")
NAMES = sorted(file.stem for file in FOLDER.glob("*.json"))


@functools.cache
def _cases():
    spec = importlib.util.spec_from_file_location("reference_cases", FOLDER / "cases.py")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@functools.cache
def load(name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*float_precision")  # the reference's own call of pandas
        return _cases().load(FOLDER / f"{name}.json")


def penalty_of(case):
    given = case.penalty
    alone = np.array_equal(case.groups, np.arange(len(case.groups)))
    terms = [
        (given.l1, fl.L1(given.l1, weights=given.l1_weights)),
        (given.l2, fl.L2(given.l2)),
        (given.smooth, fl.Smooth(given.smooth, chains=case.chains)),
        (given.fuse, fl.Fused(given.fuse, chains=case.chains)),
        (given.group, fl.Group(given.group, groups=None if alone else case.groups)),
        (given.positive, fl.Bounds(lower=0)),
    ]
    return sum(term for present, term in terms if present)


def check(name, penalty=None, solver=None):
    case = load(name)
    model = fl.fit(
        case.X,
        fl.Surv(*case.y.T) if case.family == "cox" else case.y,
        penalty or penalty_of(case),
        loss=case.family,
        weights=case.weights,
        offset=case.offset if case.offset.any() else None,
        unpenalized=np.flatnonzero(~case.penalty.penalized),
        standardize=False,
        solver=solver,
    )
    reached = _cases().objective(case, model.intercept, model.coef)
    assert model.converged
    assert abs(reached - case.optimum) <= 1e-9
    assert abs(model.objective - reached) <= 1e-11
    return model
