"""PLINK files, against the same calls held in an array."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fusedlogit as fl
from fusedlogit._matrices import packed_calls
from fusedlogit._matrices.plink import Genotypes

bed_reader = pytest.importorskip("bed_reader")

N, P = 103, 300  # the last byte of each variant is not full
rng = np.random.default_rng(0)
CALLS = rng.binomial(2, rng.uniform(0.1, 0.9, P), (N, P)).astype(float)
Y = CALLS[:, :3] @ [1.0, -1, 1] + rng.normal(size=N)
CALLS[rng.random((N, P)) < 0.05] = np.nan
CALLS[:, 7], CALLS[:, 8], CALLS[1:, 9] = np.nan, 2, np.nan
IDS = np.array([f"rs{j}" for j in range(P)])
NAMES = [f"{name}_A" for name in IDS]
FOLDS = np.arange(N) % 3
LASSO = fl.L1(fl.Grid(4, min_ratio=0.3))


def imputed(calls):
    return pd.DataFrame(calls).fillna(pd.DataFrame(calls).mean().fillna(0)).to_numpy()


def write(folder, calls=CALLS, name="study", **properties):
    p = calls.shape[1]
    properties = {"sid": IDS[:p], "allele_1": ["A"] * p, "allele_2": ["G"] * p} | properties
    bed_reader.to_bed(folder / f"{name}.bed", calls.copy(), properties)
    return folder / f"{name}.bed"


def test_the_bytes_mean_what_plink_says(tmp_path):
    (tmp_path / "a.bed").write_bytes(bytes([0x6C, 0x1B, 0x01, 0b11_10_01_00, 0b10]))
    (tmp_path / "a.bim").write_text("X\trs1\t0\t1500\tT\tC\n")
    (tmp_path / "a.fam").write_text(
        "f 001 0 0 1 2\nf 002 0 0 2 1\nf 003 0 0 0 -9\nf 004 0 0 1 0\nf 005 0 0 2 NA\n"
    )
    X = Genotypes(tmp_path / "a.bed")
    assert_array_equal(X.columns(np.array([0]))[:, 0], [2, 1, 1, 0, 1])
    assert_array_equal(X.correlate(np.eye(5))[0], [2, 1, 1, 0, 1])
    assert X.shape == (5, 1) and X.samples.tolist() == ["001", "002", "003", "004", "005"]
    assert (*X.variants, *X.chromosomes, *X.positions) == ("rs1_T", "X", 1500)
    assert_array_equal(X.phenotypes.T, [[1, 2, np.nan, 1, 2], [2, 1, np.nan, np.nan, np.nan]])
    assert X.rows([4, 0]).phenotypes.index.tolist() == ["005", "001"]


@pytest.mark.parametrize(
    "index", [slice(None), slice(40, 61), FOLDS == 1, rng.permutation(N)[:50], [5, 5, 6, 102]]
)
def test_any_rows_are_imputed_by_their_own_means(index, tmp_path, monkeypatch):
    monkeypatch.setattr(packed_calls, "_BYTES", 7)
    X, rows = Genotypes(write(tmp_path)).rows(index), np.arange(N)[index]
    distinct, place = np.unique(rows, return_inverse=True)
    expected = imputed(CALLS[distinct])[place]
    residuals = np.random.default_rng(1).normal(size=(len(rows), 3))
    assert_allclose(X.columns(np.arange(P)[::-1]), expected[:, ::-1])
    assert_allclose(X.correlate(residuals), expected.T @ residuals, atol=1e-12)


@pytest.mark.parametrize("intercept", [True, False])
def test_cross_validation_is_that_of_the_array(intercept, tmp_path):
    options = {"loss": "gaussian", "folds": FOLDS, "intercept": intercept, "standardize": True}
    options |= {"weights": np.arange(N) % 5, "unpenalized": [20, 21]}
    packed = fl.cross_validate(Genotypes(write(tmp_path)), Y, LASSO, **options)
    whole = fl.cross_validate(imputed(CALLS), Y, LASSO, **options)
    assert whole.path.n_selected[-1] > 4
    assert_allclose(packed.path.lambdas, whole.path.lambdas, rtol=1e-6)
    assert_allclose(packed.path.coef, whole.path.coef, atol=2e-3)
    assert_allclose(packed.predictions, whole.predictions, atol=5e-3)


def test_a_model_finds_its_variants_by_name_and_fills_in_training_means(tmp_path):
    X = Genotypes(write(tmp_path))
    path = fl.path(X, Y, LASSO, loss="gaussian", unpenalized=["rs20_A"])
    path[-1].save(tmp_path / "model.npz")
    model = fl.load(tmp_path / "model.npz")
    assert list(model.feature_names) == NAMES and model.coef[20] != 0
    assert f"{np.isnan(CALLS).sum()} numbers filled with the training rows' mean" in str(model)

    kept = np.flatnonzero(model.coef)[::-1]
    expected = imputed(CALLS)[:30] @ model.coef + model.intercept
    assert np.isnan(CALLS[:30, kept]).any()
    other = Genotypes(write(tmp_path, CALLS[:30, kept], "other", sid=IDS[kept]))
    for new in (other, X.rows(slice(30)), pd.DataFrame(CALLS[:30], columns=NAMES)):
        assert_allclose(model.predict(new), expected)
    assert_allclose(fl.fit(X, Y, fl.L1(99.0), loss="gaussian").predict(other), Y.mean())

    with pytest.raises(fl.InputError, match="lacks .* such as 'rs20_A'"):
        model.predict(Genotypes(write(tmp_path, sid=np.where(IDS == "rs20", "x", IDS), name="b")))


@pytest.mark.parametrize("formula", [None, "y ~ .", "y ~ age * rs8_A + rs0_A + rs1_A"])
def test_variants_are_matched_by_both_alleles(formula, tmp_path):
    calls = imputed(CALLS).round()
    calls[:, 8], calls[:5, 0] = calls[:, 10], np.nan

    def study(name, calls, **properties):
        X = Genotypes(write(tmp_path, calls, name, **properties))
        return X if formula is None else X.join(clinical(X))

    same = study("same", calls)
    fl.fit(same, formula or Y, fl.L1(0.2), loss="gaussian").save(tmp_path / "model.npz")
    model = fl.load(tmp_path / "model.npz")
    assert {"rs0_A", "rs1_A"} <= set(model.selected)
    expected, is_swapped = model.predict(same), np.arange(P) % 2 == 0
    first, second = np.where(is_swapped, "G", "A"), np.where(is_swapped, "A", "G")
    swapped = study("b", np.where(is_swapped, 2 - calls, calls), allele_1=first, allele_2=second)
    assert_allclose(model.predict(swapped), expected)
    # The third allele of rs0 has a line of its own, before the one that the model knows.
    lines = np.r_[0, np.arange(P)]
    split = np.c_[np.ones(N), calls]
    third = {"sid": IDS[lines], "allele_2": ["T"] + ["G"] * P}
    assert_allclose(model.predict(study("split", split, **third)), expected)
    with pytest.raises(fl.InputError, match=r"other alleles.*'rs0_A' \(A/G in training, A/C here"):
        model.predict(study("other", calls, allele_2=["C"] + ["G"] * (P - 1)))

    older = replace(model, _schema=replace(model._schema, other_alleles=None))
    assert_allclose(older.predict(swapped), expected)


def test_a_site_that_was_split_in_training_is_found_by_its_position(tmp_path):
    calls = imputed(CALLS[:, :3]).round()
    sites = {"sid": ["rs1", "rs1", "rs2"], "bp_position": [5, 5, 9], "allele_1": ["A", "T", "A"]}
    model = fl.fit(Genotypes(write(tmp_path, calls, **sites)), Y, loss="gaussian")
    sites = {"sid": ["b", "a", "rs2"], "bp_position": [5, 5, 9], "allele_1": ["T", "A", "A"]}
    new = Genotypes(write(tmp_path, calls[:, [1, 0, 2]], "new", **sites))
    assert_allclose(model.predict(new), calls @ model.coef + model.intercept)


def test_a_negative_position_excludes_a_variant(tmp_path):
    is_kept = np.arange(P) % 7 > 0
    X = Genotypes(write(tmp_path, bp_position=np.where(is_kept, 1, -1) * np.arange(1, P + 1)))
    assert_array_equal(X.variants, np.array(NAMES)[is_kept])
    assert_allclose(X.columns(np.arange(X.shape[1])), imputed(CALLS)[:, is_kept])
    assert_allclose(X.correlate(Y[:, None])[:, 0], Y @ imputed(CALLS)[:, is_kept])


def test_an_unpenalized_variant_that_does_not_vary_is_left_out(tmp_path):
    options = {"loss": "gaussian", "unpenalized": [8, 20]}
    with pytest.warns(UserWarning, match="as aliased"):
        found, expected = (
            fl.fit(X, Y, fl.L1(0.2), **options)
            for X in (Genotypes(write(tmp_path)), imputed(CALLS))
        )
    assert_allclose(found.coef, expected.coef, atol=1e-6)


def test_names_are_unique(tmp_path):
    properties = {"sid": [".", "rs1", "rs1", "rs2", "."], "bp_position": [5, 6, 7, 8, 5]}
    X = Genotypes(write(tmp_path, CALLS[:2, :5], fid=["a", "b"], iid=["1", "1"], **properties))
    assert X.variants.tolist() == ["0:5:G#1_A", "0:6:G_A", "0:7:G_A", "rs2_A", "0:5:G#5_A"]
    assert X.samples.tolist() == ["a_1", "b_1"]


@pytest.mark.parametrize("suffix", [".bim", ".fam"])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\t", " "),
        lambda text: text.replace(" ", "\t"),
        lambda text: text.rstrip("\n"),
        lambda text: text + "\n",
        lambda text: "\ufeff" + text,
    ],
    ids=["windows", "spaces", "tabs", "no last newline", "blank line", "byte order mark"],
)
def test_side_files_as_people_save_them(suffix, saved, tmp_path):
    file = write(tmp_path, pheno=["1.5"] * N, iid=["1"] * N, fid=[f"f{i}" for i in range(N)])
    clean, side = Genotypes(file), file.with_suffix(suffix)
    side.write_bytes(saved(side.read_text()).encode())
    X = Genotypes(file)
    for name in ("samples", "variants", "chromosomes", "positions", "phenotypes"):
        assert_array_equal(getattr(X, name), getattr(clean, name))


@pytest.mark.parametrize(
    ("suffix", "damaged", "message"),
    [
        (".bed", None, "Cannot read .*study.bed"),
        (".bed", lambda data: data[:-1], "cut short"),
        (".bed", lambda data: b"chr1\t10\t20\n", "not a variant-major PLINK"),
        (".bed", lambda data: data[:2] + b"\0" + data[3:], "not a variant-major PLINK"),
        (".bim", None, "study.bim is missing"),
        (".bim", lambda data: data + data, "belongs to other data"),
        (".bim", lambda data: b"CHR\tSNP\tCM\tBP\tA1\tA2\n" + data, "no header"),
        (".bim", lambda data: data.replace(b"\tG", b""), "six columns"),
        (".bim", lambda data: data.replace(b"\tG", b"", 2).replace(b"\tA", b"\tA\tG", 1), "fewer"),
        (".fam", lambda data: b"FID IID PAT MAT SEX PHENO\n" + data, "no header"),
        (".fam", lambda data: b"", "study.fam is empty"),
        (".fam", lambda data: data.replace(b" ", b","), "six columns"),
        (".fam", lambda data: b"".join(data.splitlines(True)[:-1]), "belongs to other data"),
    ],
)
def test_a_damaged_file_is_named(suffix, damaged, message, tmp_path):
    part = (file := write(tmp_path)).with_suffix(suffix)
    part.unlink() if damaged is None else part.write_bytes(damaged(part.read_bytes()))
    with pytest.raises(fl.InputError, match=message):
        Genotypes(file)


def test_misuse_gets_the_cure(tmp_path, monkeypatch):
    X = Genotypes(file := write(tmp_path))
    with pytest.raises(fl.InputError, match="positions or a mask for the 103 samples"):
        X.rows(["iid1"])
    with pytest.raises(fl.InputError, match="Use fit or path"):
        fl.solve(X, Y, fl.L1(0.1), loss=fl.Gaussian())
    monkeypatch.setitem(sys.modules, "bed_reader", None)
    with pytest.raises(fl.InputError, match=r"pip install 'fusedlogit\[plink\]'"):
        Genotypes(file)


def clinical(X):
    rng = np.random.default_rng(3)
    columns = {"y": Y, "age": rng.normal(60, 9, N) + Y, "site": rng.choice(["a", "b", "c"], N)}
    return pd.DataFrame(columns, X.samples)


@pytest.mark.parametrize("response", ["y", "y ~ . - rs1_A - site", "y ~ rs2_A + age + rs0_A"])
def test_covariates_are_fitted_as_in_a_table(response, tmp_path):
    X = Genotypes(write(tmp_path))
    known = clinical(X)
    table = known.join(pd.DataFrame(imputed(CALLS), X.samples, NAMES))
    joined = X.join(known.sample(frac=1, random_state=0))
    options = {
        "folds": FOLDS,
        "unpenalized": ["age"],
        "loss": "gaussian",
        "weights": np.arange(N) % 5,
        "tol": 1e-9,
    }
    found, expected = (fl.cross_validate(x, response, LASSO, **options) for x in (joined, table))
    assert_allclose(found.fold_scores, expected.fold_scores, rtol=1e-6)
    assert found.path[-1].selected == expected.path[-1].selected
    found.path[-1].save(tmp_path / "model.npz")
    # A few new samples get the means of the training samples, and not their own.
    predicted = fl.load(tmp_path / "model.npz").predict(joined.rows(slice(20)))
    assert_allclose(predicted, expected.path[-1].predict(table[:20]), atol=1e-6)


def test_a_hole_in_a_covariate_is_filled_only_on_request(tmp_path):
    X = Genotypes(write(tmp_path))
    known = clinical(X)
    holed = known.assign(age=known["age"].mask(np.arange(N) == 4))
    calls = pd.DataFrame(imputed(CALLS), X.samples, NAMES)

    def fit(table, **options):
        return fl.fit(table, "y", fl.L1(0.2), loss="gaussian", unpenalized=["age"], **options)

    found, expected = (fit(x, missing="impute") for x in (X.join(holed), holed.join(calls)))
    assert_allclose(found.predict(X.join(holed)), expected.predict(holed.join(calls)), atol=1e-6)
    with pytest.warns(UserWarning, match="Dropped 1 of"):
        found, expected = (fit(x, missing="drop") for x in (X.join(holed), holed.join(calls)))
    assert_allclose(found.coef, expected.coef, atol=1e-6)
    for call in (fit, found.predict):
        with pytest.raises(fl.InputError, match="'age'"):
            call(X.join(holed))
    with pytest.raises(fl.InputError, match="join any covariates"):
        fl.fit(
            X.join(known), "y ~ . - site", fl.L1(0.2), loss="gaussian", unpenalized=["age"]
        ).predict(X)


def test_a_joined_table_needs_each_sample_once(tmp_path):
    X = Genotypes(write(tmp_path))
    with pytest.raises(fl.InputError, match="lacks 1 of the 103"):
        X.join(clinical(X)[1:])
    with pytest.raises(fl.InputError, match="several rows"):
        X.join(pd.concat([clinical(X), clinical(X)[:1]]))
