import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import fusedlogit as fl
from fusedlogit import datasets

SIMULATORS = [
    datasets.simulate_classes,
    datasets.simulate_copy_number,
    datasets.simulate_inliers,
    datasets.simulate_outliers,
    datasets.simulate_survival,
    datasets.simulate_three_clusters,
]


def test_wdbc():
    table = datasets.load_wdbc()
    assert table.shape == (569, 31)
    assert table["diagnosis"].value_counts().to_dict() == {"B": 357, "M": 212}


def test_wdbc_matches_the_published_file(shared):
    published = pd.read_csv(shared / "data" / "wdbc.csv.gz")
    pd.testing.assert_frame_equal(datasets.load_wdbc(), published)


@pytest.mark.parametrize("simulate", SIMULATORS)
def test_the_seed_decides(simulate):
    assert_array_equal(simulate(30, seed=1).X, simulate(30, seed=1).X)
    assert not np.array_equal(simulate(30, seed=1).X, simulate(30, seed=2).X)


@pytest.mark.parametrize("simulate", SIMULATORS)
@pytest.mark.parametrize("n_rows", [0, 10.5])
def test_a_bad_size_is_named(simulate, n_rows):
    with pytest.raises(fl.InputError, match="n_rows"):
        simulate(n_rows)


def test_copy_number_differs_by_grade_in_its_regions_only():
    data = datasets.simulate_copy_number(2000, 100)
    difference = data.X[data.y == "high"].mean(axis=0) - data.X[data.y == "low"].mean(axis=0)
    assert_allclose(difference, 0.3 * data.coef, atol=0.07)
    assert_array_equal(data.chains, np.repeat([1, 2, 3, 4, 5], 20))
    assert np.count_nonzero(data.coef) == 12


@pytest.mark.parametrize(
    ("centres", "n_features", "nonzero"),
    [("thin", 150, 125), ("sparse", 75, 125), ("dense", 75, 625)],
)
def test_classes_lie_around_their_centres(centres, n_features, nonzero):
    data = datasets.simulate_classes(10_000, centres=centres, correlation=0.5)
    assert data.coef.shape == (n_features, 25)
    assert np.count_nonzero(data.coef) == pytest.approx(nonzero, rel=0.25)
    noise = data.X - data.coef.T[data.y]
    assert_allclose(np.cov(noise[:, :3].T)[0], [1, 0.5, 0.25], atol=0.05)


def test_outliers_follow_the_clean_rows():
    data = datasets.simulate_outliers(50_000, n_outliers=3, location=24)
    assert_array_equal(data.X[data.outliers], np.full((3, 4), 24))
    assert not data.y[data.outliers].any()
    fit = sm.Logit(data.y[:-3], sm.add_constant(data.X[:-3])).fit(disp=False)
    assert_allclose(fit.params, [0, 1, 0.5, 1, 2], atol=0.08)


def test_inliers_lie_between_the_populations():
    data = datasets.simulate_inliers(n_features=60)
    blocks = [data.X[:200, :30], data.X[200:400, :30], data.X[data.outliers, :30], data.X[:, 30:]]
    assert_allclose([block.mean() for block in blocks], [0.3, -0.3, 0.1, 0], atol=0.03)
    assert_allclose([block.std() for block in blocks], [0.75, 0.75, 0.25, 0.75], atol=0.03)
    assert_array_equal(data.y[data.outliers], np.zeros(50))


def test_three_clusters():
    data = datasets.simulate_three_clusters()
    centres = data.X.reshape(3, 100, 2).mean(axis=1)
    assert_allclose(centres, [[-3, 3], [0, 0], [11.5, 3]], atol=0.3)
    assert_array_equal(data.y, np.repeat([0, 1, 0], 100))


def test_survival_follows_its_hazard_ratios():
    data = datasets.simulate_survival(3000, 3, n_informative=2)
    X = data.X.assign(er=data.X["er"].cat.codes, grade=data.X["grade"].cat.codes)
    fit = sm.PHReg(data.y.time, X.to_numpy(float), data.y.event).fit()
    assert (np.abs(fit.params - data.coef) < 3 * fit.bse).all()
    assert 0.4 < np.mean(data.y.event) < 0.6
    assert data.X["grade"].cat.ordered


def test_a_template_gives_its_own_rows_and_a_models_labels():
    template = datasets.simulate_classes(120, 30, n_classes=3)
    labels = np.array(["a", "b", "c"])[template.y]
    data = datasets.simulate_from_template(template.X, labels, 3000, penalty=fl.Group(0.05))
    label_of = {tuple(row): label for row, label in zip(template.X, labels, strict=True)}
    assert len({tuple(row) for row in data.X}) == 60
    agreement = np.mean([label_of[tuple(row)] for row in data.X] == data.y)
    assert 0.6 < agreement < 1
    assert data.coef.shape == (30, 3)
