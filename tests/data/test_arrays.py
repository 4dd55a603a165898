"""Arrays of every kind, weights, offsets and names of features."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from fusedlogit._data import prepare
from fusedlogit._errors import InputError

X = np.random.default_rng(0).normal(size=(12, 4))
Y = np.arange(12) % 2


def mapped(values, folder):
    np.save(folder / "X.npy", values)
    return np.load(folder / "X.npy", mmap_mode="r")


@pytest.mark.parametrize("dtype", ["float64", "float32", "int8", "bool"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_arrays_are_neither_copied_nor_converted(dtype, order):
    given = X.astype(dtype, order=order)
    data = prepare(given, Y)
    assert data.X is given
    assert data.schema.feature_names == ("x0", "x1", "x2", "x3")
    assert_array_equal(data.weights, np.ones(12))


@pytest.mark.parametrize("given", [X.tolist(), X.astype(object), X.astype(">f8"), np.ma.array(X)])
def test_other_containers_become_native_arrays(given):
    matrix = prepare(given, Y).X
    assert type(matrix) is np.ndarray and matrix.dtype == np.float64
    assert_array_equal(matrix, X)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array, sparse.dok_array])
def test_sparse_matrices_become_csc_arrays(kind):
    matrix = prepare(kind(X * (X > 0)), Y).X
    assert isinstance(matrix, sparse.csc_array)
    assert_array_equal(matrix.toarray(), X * (X > 0))


def test_duplicate_sparse_entries_are_summed_in_a_copy():
    given = sparse.csc_array(([1.0, 2.0, 5.0], [3, 3, 0], [0, 3]), shape=(12, 1))
    assert prepare(given, Y).X.data.tolist() == [5, 3]
    assert given.data.tolist() == [1, 2, 5]


def test_memory_maps_and_jax_arrays_stay_where_they_are(tmp_path):
    for given in (mapped(X, tmp_path), jnp.asarray(X)):
        assert prepare(given, jnp.asarray(Y)).X is given


@pytest.mark.parametrize("kind", ["C", "F", "sparse", "jax", "memmap", "list"])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "missing"), (-np.inf, "infinite")])
def test_a_bad_cell_is_named(kind, value, word, tmp_path):
    bad = X.copy()
    bad[7, 2] = value
    makers = {
        "C": np.asarray,
        "F": np.asfortranarray,
        "sparse": sparse.csr_array,
        "jax": jnp.asarray,
        "memmap": lambda values: mapped(values, tmp_path),
        "list": np.ndarray.tolist,
    }
    with pytest.raises(InputError, match=f"{word}.* column 2, in row 7"):
        prepare(makers[kind](bad), Y)


def test_a_bad_cell_is_found_beyond_the_first_chunk():
    tall = np.zeros((1_100_000, 4), dtype=np.float32)
    tall[1_090_000, 1] = np.nan
    with pytest.raises(InputError, match="column 1, in row 1090000"):
        prepare(tall, np.arange(len(tall)) % 2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (X[:, 0], "reshape"),
        (X[:, :, None], "two dimensions"),
        (X[:0], "no rows"),
        (X[:5], "y has 12 values but X has 5 rows"),
        (X + 1j, "real numbers"),
        ([[1, 2], [3]], "equal length"),
        ([[1, 2], [3, "n.d."]], "'n.d.' in column 1, in row 1"),
        ([[1, 2], [None, 4]], "missing.* column 0, in row 1"),
        (np.ma.masked_equal(X, X[3, 1]), "missing.* column 1, in row 3"),
        ("data.csv", "Read a file"),
        (None, "must be an array"),
    ],
)
def test_bad_matrices(given, message):
    with pytest.raises(InputError, match=message):
        prepare(given, Y)


def test_tracers_are_sent_to_solve():
    with pytest.raises(InputError, match="solve"):
        jax.jit(lambda traced: prepare(traced, Y).weights)(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.r_[np.ones(11), -1]}, r"weights has a negative weight \(-1\) in row 11"),
        ({"weights": np.r_[np.nan, np.ones(11)]}, "weights has a missing value.* row 0"),
        ({"weights": np.zeros(12)}, "all zero"),
        ({"weights": np.full(12, 1e308)}, "overflows"),
        ({"weights": np.ones(3)}, "weights has 3 values but X has 12"),
        ({"weights": np.ones((12, 2))}, "weights has shape"),
        ({"weights": "w"}, "not a table"),
        ({"offset": np.r_[0, np.inf, np.ones(10)]}, "offset has an infinite value.* row 1"),
        ({"offset": np.ones((12, 2))}, "offset has shape"),
        ({"offset": np.ones(12), "loss": "multinomial"}, r"shape \(12, 2\)"),
        ({"unpenalized": [4]}, "index 4, but there are 4 features"),
        ({"unpenalized": ["age"]}, "unpenalized names 'age'"),
        ({"unpenalized": [True, False]}, "mask of 2"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        prepare(X, Y, **options)


@pytest.mark.parametrize(
    "given", [[0, 3], (0, -1), np.array([0, 3]), {"x0", "x3"}, [True, False, False, True]]
)
def test_forms_of_unpenalized(given):
    assert prepare(X, Y, unpenalized=given).unpenalized.tolist() == [True, False, False, True]


def test_rows_of_weight_zero_may_hold_huge_values():
    huge = np.vstack([X, np.full((2, 4), 1.7e308)])
    assert prepare(huge, np.r_[Y, 0, 0], weights=np.r_[np.ones(12), 0, 0]).X is huge


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_rows_takes_every_field(kind):
    labels = np.array(["a", "b"])[Y]
    data = prepare(kind(X), labels, weights=np.arange(12) + 1, offset=X[:, 0]).rows([5, 2, 2])
    assert_array_equal(data.X @ np.eye(4), X[[5, 2, 2]])
    assert data.y.tolist() == [1, 0, 0] and data.labels.tolist() == ["b", "a", "a"]
    assert data.weights.tolist() == [6, 3, 3]
    assert_array_equal(data.offset, X[[5, 2, 2], 0])


def test_new_arrays_are_checked():
    schema = prepare(X, np.arange(12) % 3).schema
    assert schema.matrix(X[:0]).shape == (0, 4)
    assert_array_equal(schema.vector(X, 0, "offset"), np.zeros((12, 3)))
    with pytest.raises(InputError, match="3 columns, but the model has 4"):
        schema.matrix(X[:, :3])
