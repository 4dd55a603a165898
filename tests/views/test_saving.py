import dataclasses
import io
import json
import os
import pickle
import zipfile
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fusedlogit as fl
from fusedlogit._views.saving.archive import FORMAT
from fusedlogit._views.saving.records import RECORDS
from tests.saved.make_files import FOLDER, KINDS, fit, observe, study

FORMAT_1 = FOLDER / "format1"
SAVED = sorted(FOLDER.glob("format*/*.npz"))


def label(saved):
    return f"{saved.parent.name}-{saved.stem}"


class Huber(fl.Loss):
    bend: float

    def __init__(self, half_bend):
        self.bend = 2 * half_bend

    def __call__(self, eta, y, weights=None):
        size = jnp.abs(y - eta)
        losses = jnp.where(size < self.bend, size**2 / 2, self.bend * (size - self.bend / 2))
        return jnp.average(losses, weights=weights)


class Lasso(fl.Penalty):
    strength: float
    size: Callable | None = None

    def __call__(self, coef):
        return self.strength * jnp.abs(coef).sum()

    def prox(self, v, step):
        return fl.prox.soft_threshold(v, step * self.strength)


@pytest.fixture
def model():
    return fl.load(FORMAT_1 / "model.npz")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "result.npz"


def round_trip(result, file, *classes):
    result.save(file)
    return fl.load(file, classes)


def edit(file, change, kind="model", member="manifest.json"):
    """Copy a saved file with one member changed, and right checksums."""
    with zipfile.ZipFile(FORMAT_1 / f"{kind}.npz") as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            new.writestr(name, change(content) if name == member else content)
        assert change(old.read(member)) != old.read(member)


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


# Each other kind would cost a compilation to make afresh.
@pytest.mark.parametrize(
    "source",
    ["model", "cross_validation", "inference", *SAVED],
    ids=lambda source: source if isinstance(source, str) else label(source),
)
def test_every_result_comes_back_exactly(source, file):
    result, table = fit(source) if isinstance(source, str) else fl.load(source), study()
    for copy in round_trip(result, file), pickle.loads(pickle.dumps(fl.load(file))):
        assert type(copy) is type(result)
        np.testing.assert_equal(observe(copy, table), observe(result, table))
        assert str(copy) == str(result)


def test_a_loaded_cross_validation_can_be_scored_again(file):
    cv = fit("cross_validation")
    assert_array_equal(round_trip(cv, file).score("brier").mean, cv.score("brier").mean)
    assert_array_equal(fl.load(file).folds, cv.folds)
    assert fl.load(file).score("brier").baseline.mean == cv.score("brier").baseline.mean


def test_each_format_has_its_files():
    for number in range(1, FORMAT + 1):
        folder = FOLDER / f"format{number}"
        kinds = set(json.loads((folder / "expected.json").read_text()))
        assert kinds == {saved.stem for saved in folder.glob("*.npz")}
    assert kinds == set(KINDS), "Run python -m tests.saved.make_files"


def test_what_format_1_lacks_is_absent_or_derived():
    cv, nested = (fl.load(FORMAT_1 / f"{k}cross_validation.npz") for k in ("", "nested_"))
    assert cv.baseline is cv.score("auc").baseline is nested.baseline is None
    assert cv.repeats == 1 and cv.path.max_features is None and cv.best().standardized is None
    deviance = -2 * np.log(nested.predict_proba()[np.arange(60), 1 * (nested.y == "relapse")])
    assert deviance.mean() == pytest.approx(nested.mean)


@pytest.mark.parametrize("saved", SAVED, ids=label)
def test_files_of_every_format_still_open(saved):
    expected = json.loads(saved.with_name("expected.json").read_text())[saved.stem]
    result = fl.load(saved)
    observed = observe(result, pd.read_csv(saved.with_name("rows.csv")))
    for name, value in expected.items():
        if np.asarray(value).dtype.kind == "f":
            assert_allclose(observed[name], value, rtol=1e-10, atol=1e-12, err_msg=name)
        else:
            assert observed[name] == value
    assert str(result)


@pytest.mark.parametrize("name", RECORDS)
def test_the_fields_of_each_record_are_those_of_the_format(name):
    """A record is saved by its own fields, so a change to them is a change of the format."""
    saved = set()

    def note(value):
        if value.get("$") == name:
            saved.add(frozenset(value) - {"$"})
        return value

    for file in FOLDER.glob(f"format{FORMAT}/*.npz"):
        with zipfile.ZipFile(file) as archive:
            json.loads(archive.read("manifest.json"), object_hook=note)
    assert saved == {frozenset(f.name.lstrip("_") for f in dataclasses.fields(RECORDS[name]))}


def test_numpy_alone_can_read_the_coefficients(model, file):
    model.save(file)
    with np.load(file, allow_pickle=False) as archive:
        assert_array_equal(archive["coef"], model.coef)
        assert json.loads(archive["manifest.json"])["result"]["intercept"] == model.intercept


@pytest.mark.parametrize(
    "part",
    [
        fl.L2E(0.8),
        fl.Cox("efron"),
        fl.Poisson(),
        fl.Multinomial(n_classes=3),
        fl.ElasticNet(0.1, 0.25, weights=[1, 0, 2]) + fl.Bounds(lower=0),
        fl.Group(0.1, groups=np.array([1, "$", 1], dtype=object), weights={"a b": 2.0, "$": 3.0}),
        fl.Fused(0.1, chains=["x", "x", "é"]) + fl.Bounds(upper=[1, 1, np.inf]),
        fl.Smooth(0.1, edges=[[0, 2]], weights=[3.0]) + fl.L2(fl.Grid(5, min_ratio=0.1)),
    ],
    ids=repr,
)
def test_every_argument_of_a_loss_or_penalty_is_kept(model, part, file):
    role = "loss" if isinstance(part, fl.Loss) else "penalty"
    loaded = getattr(round_trip(dataclasses.replace(model, **{role: part}), file), role)
    for new, old in zip(*(getattr(p, "terms", [p]) for p in (loaded, part)), strict=True):
        assert type(new) is type(old)
        np.testing.assert_equal(new._arguments(), old._arguments())


def test_a_users_classes_load_only_when_passed(model, file):
    own = dataclasses.replace(model, loss=Huber(0.75), penalty=Lasso(0.5) + fl.L2(2.0))
    loaded = round_trip(own, file, Huber, Lasso)
    assert loaded.loss(jnp.array([3.0]), jnp.zeros(1)) == 3.375
    assert loaded.penalty(jnp.array([1.0, -2.0])) == 6.5
    with pytest.raises(fl.InputError, match="own class, 'Lasso'"):
        fl.load(file, Huber)
    with pytest.raises(fl.InputError, match="saved with the fields"):
        fl.load(file, [Huber, type("Lasso", (Lasso,), {"__annotations__": {"n": int}, "n": 0})])
    with pytest.raises(fl.InputError, match="subclasses of Loss or Penalty"):
        fl.load(file, [dict])


@pytest.mark.parametrize(
    ("parent", "arguments"),
    [
        (fl.L2E, ("estimate", 3)),
        (fl.NegativeBinomial, (0.5,)),
        (fl.Fused, (0.1, [0, 0, 1])),
        (fl.GeneralizedLasso, (0.1, np.eye(3))),
        (fl.OverlappingGroup, (0.1, {"a b": [0, 1], 2: [1, 2]})),
    ],
)
def test_a_subclass_of_a_built_in_keeps_all_its_fields(model, parent, arguments, file):
    kind = type("Mine", (parent,), {"__annotations__": {"_extra": int}, "_extra": 0})
    part, role = kind(*arguments)._replace(), "loss" if issubclass(kind, fl.Loss) else "penalty"
    vars(part)["_extra"] = 7
    model = dataclasses.replace(model, **{role: part})
    loaded, part = round_trip(model, file, kind), getattr(model, role)
    assert part._extra == 7
    for field in dataclasses.fields(kind):
        np.testing.assert_equal(
            getattr(getattr(loaded, role), field.name), getattr(part, field.name)
        )


def test_subclasses_in_format_1_get_the_fields_that_their_parents_gained():
    """The file's penalty is MyFused(0.1, [0, 0, 1]) + MySmooth(0.5), and its loss MyL2E(0.9)."""
    kinds = [
        type(f"My{parent.__name__}", (parent,), {}) for parent in (fl.Fused, fl.Smooth, fl.L2E)
    ]
    model = fl.load(FOLDER / "subclasses_format1.npz", kinds)
    assert model.loss.w == 0.9 and model.loss.n_classes is None
    assert model.penalty(jnp.array([0.0, 1.0, 3.0])) == pytest.approx(0.1 + 0.5 * (1 + 4) / 2)


def test_a_function_is_not_saved(model, file):
    with pytest.raises(fl.InputError, match=r"penalty.fields.size is a .*cannot be saved"):
        dataclasses.replace(model, penalty=Lasso(0.5, abs)).save(file)
    assert not file.exists()


def test_a_failed_write_leaves_the_old_file(model, file, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    file.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        model.save(file)
    assert file.read_bytes() == b"old"
    assert list(file.parent.iterdir()) == [file]


def test_saving_keeps_the_name_the_link_and_the_permissions(model, tmp_path):
    target, link = tmp_path / "private", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    model.save(str(link))
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert_array_equal(fl.load(target).coef, model.coef)


def test_a_bad_destination_is_named(model, tmp_path):
    for destination, message in [
        (tmp_path / "absent" / "model.npz", "folder does not exist"),
        (tmp_path, "not a regular file"),
        (3, "must be a path"),
    ]:
        with pytest.raises(fl.InputError, match=message):
            model.save(destination)


def test_other_files_are_refused(model, file):
    with pytest.raises(fl.InputError, match="result.npz. No such file"):
        fl.load(file)
    np.savez(file, coef=np.zeros(3))
    for content in (file.read_bytes(), b"", b"a,b\n1,2\n", pickle.dumps(model)):
        file.write_bytes(content)
        with pytest.raises(fl.InputError, match="not a saved fusedlogit result"):
            fl.load(file)


def test_no_damage_goes_unnoticed(model, file):
    content, table = (FORMAT_1 / "model.npz").read_bytes(), pd.read_csv(FORMAT_1 / "rows.csv")
    for position in range(2, len(content), 7):
        file.write_bytes(content[:position])
        with pytest.raises(fl.InputError, match="damaged"):
            fl.load(file)
        file.write_bytes(
            content[:position] + bytes([content[position] ^ 1]) + content[position + 1 :]
        )
        try:
            loaded = fl.load(file)
        except fl.InputError:
            continue
        assert observe(loaded, table) == observe(model, table)  # only a date or a flag was hit


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"format": 1', f'"format": {FORMAT + 1}'.encode(), "newer release"),
        (b'"format": 1', b'"format": "1"', "damaged"),
        (b'"intercept"', b'"other"', "no valid intercept"),
        (b'"n_rows": ', b'"n_rows": "many", "other": ', "no valid n_rows"),
        (b'"$": "logistic"', b'"$": "os.getcwd"', "no kind 'os.getcwd'"),
        (b'"strength": 0.01', b'"strength": -1', "strength of L1"),
        (b"np.log(age)", b"np.load(age)", "np.load"),
    ],
)
def test_an_edited_manifest_is_refused(file, old, new, message):
    edit(file, lambda manifest: manifest.replace(old, new))
    with pytest.raises(fl.InputError, match=message):
        fl.load(file)


@pytest.mark.parametrize(
    ("kind", "member", "array"),
    [
        ("model", "coef", np.zeros(2)),
        ("model", "coef", np.array([{}], dtype=object)),  # which needs pickle
        ("path", "stored.starts", np.array([0, 5, 2])),
        ("cross_validation", "fold_scores", np.zeros((3, 2))),
        ("cox_model", "hazard.time", np.zeros(1)),
        ("nested_cross_validation", "chosen.values.0", np.zeros(2)),
        ("learning_curve", "mean", np.zeros(3)),
        ("selection_frequency", "counts", np.zeros((3, 5), int)),
        ("outliers", "fitted", np.zeros(2)),
    ],
)
def test_a_replaced_array_is_refused(file, kind, member, array):
    edit(file, lambda _: npy(array), kind, f"{member}.npy")
    with pytest.raises(fl.InputError, match="damaged"):
        fl.load(file)
