"""One small problem with a response for every loss. Tests share it, and so share compilations."""

import contextlib
import functools

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

import fusedlogit as fl
from fusedlogit._engine.lanes import compiled_round
from fusedlogit._runtime.compiling import Program

N, P = 60, 8
_rng = np.random.default_rng(1)
_Z = _rng.normal(size=(N, P))
X = _Z * np.linspace(0.6, 1.8, P) + np.linspace(-1, 1, P)
_SIGNAL = _Z @ [0.9, 0.8, 0.6, 0, 0, -0.7, -0.5, 0]
WEIGHTS = _rng.uniform(0.5, 2, N)
OFFSET = _rng.normal(0, 0.3, N)
FEATURE_WEIGHTS = _rng.uniform(0.6, 1.5, P)
FOLDS = np.arange(N) % 3
CHAINS = np.array(list("aaaabbbc"))
GROUPS = np.array([2, 2, 0, 1, 1, 0, 0, 3])
EDGES = np.array([[0, 1], [1, 2], [2, 0], [3, 7], [6, 5]])
Y = {
    "logistic": (_rng.random(N) < expit(_SIGNAL)) * 1.0,
    "multinomial": np.digitize(_SIGNAL + _rng.logistic(size=N), [-1, 1]),
    "gaussian": _SIGNAL + _rng.normal(size=N),
    "poisson": _rng.poisson(np.exp(_SIGNAL / 2)) * 1.0,
    "cox": fl.Surv(np.ceil(4 * _rng.exponential(np.exp(-_SIGNAL / 2))), _rng.random(N) < 0.7),
}
Y["l2e"] = Y["logistic"]

# Enough features that the engine solves on a working set.
WIDE = np.c_[X, _rng.normal(size=(N, 392))]
# So many that sweeps do too, and that a sum over them is a case of its own in a kernel.
VERY_WIDE = np.c_[WIDE, _rng.normal(size=(N, 3800))]

Y["ordinal"] = np.digitize(_SIGNAL + _rng.logistic(size=N), [-1.5, 0, 1.5])
Y["negative_binomial"] = _rng.poisson(np.exp(1 + _SIGNAL / 3) * _rng.gamma(1.5, 1 / 1.5, N)) * 1.0
Y["several"] = np.outer(_SIGNAL, [1, -0.5, 0.3]) + _rng.normal(size=(N, 3))
Y["gamma"] = np.exp(_SIGNAL / 2) * _rng.gamma(4, 1 / 4, N)
Y["huber"] = _SIGNAL + _rng.standard_t(2, N)

# On data this small, optimising the machine code takes far longer than running it.
quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


class Huber(fl.Loss):
    def __call__(self, eta, y, weights=None):
        size = jnp.abs(y - eta)
        return jnp.average(jnp.where(size < 1, size**2 / 2, size - 0.5), weights=weights)


class Normal(fl.ProfiledLoss):
    log_sd: float = 0.0

    def start(self, eta, y, weights):
        return {"log_sd": 0.0}

    def __call__(self, eta, y, weights=None):
        squares = ((y - eta) * jnp.exp(-self.log_sd)) ** 2
        return jnp.average(squares / 2 + self.log_sd, weights=weights)


class OwnLasso(fl.Penalty):
    strength: float

    def __call__(self, coef):
        return self.strength * jnp.sum(jnp.abs(coef))

    def prox(self, v, step):
        return fl.prox.soft_threshold(v, step * self.strength)


class SeparableLasso(OwnLasso):
    separable = True


class Kronecker(fl.Matrix):
    """`left ⊗ right`, in NumPy or in JAX."""

    left: np.ndarray
    right: np.ndarray

    @property
    def shape(self):
        return tuple(a * b for a, b in zip(self.left.shape, self.right.shape, strict=True))

    def columns(self, index):
        outer, inner = divmod(index, self.right.shape[1])
        left, right = (
            jnp.asarray(x) if isinstance(index, jax.Array) else x for x in (self.left, self.right)
        )
        return (left[:, None, outer] * right[None, :, inner]).reshape(-1, len(index))

    def correlate(self, residuals):
        square = residuals.T.reshape(-1, len(self.left), len(self.right))
        return (self.left.T @ square @ self.right).reshape(len(square), -1).T


def rounds(monkeypatch, describe):
    """A list that gains `describe(*arguments)` for each round that the engine solves."""
    seen, call = [], Program.__call__

    def spy(program, *arguments):
        if program is compiled_round:
            seen.append(describe(*arguments))
        return call(program, *arguments)

    monkeypatch.setattr(Program, "__call__", spy)
    return seen


@contextlib.contextmanager
def compilations():
    """Yield a list that gains the name of each program that is compiled."""
    names = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
