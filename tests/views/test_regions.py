"""Regions by sign, their positions and stability, and the genome plot."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from given_fits import dataset, model_of, path_of

import fusedlogit as fl
from fusedlogit._results.selection_frequency import SelectionFrequency

rng = np.random.default_rng(0)
NAMES = list("abcdefgh")
X, Y = pd.DataFrame(rng.normal(size=(30, 8)), columns=NAMES), np.arange(30) % 2
CHAINS = list("11111XXX")
POSITIONS = [1.0, 2, 4, 8, 9, 2, 3, 7]
COEF = [0, 1, 3, -1, 0, -2, -2, 0]
FUSED = fl.L1(0.1) + fl.Fused(0.2, chains=CHAINS)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def model():
    return model_of(dataset(X, Y), COEF, penalty=FUSED)


def stability(strengths):
    penalty = fl.L1(fl.Grid(strengths)) + fl.Fused(0.2, chains=CHAINS)
    counts = np.array([[0] * 8, [1, 9, 7, 2, 0, 5, 6, 3]])
    path = path_of(dataset(X, Y), penalty, [COEF, COEF])
    return SelectionFrequency(counts=counts, subsamples=10, fraction=0.5, path=path)


def test_regions_split_where_the_sign_changes(model):
    summary = model.summary(positions=POSITIONS, stability=stability([0.5, 0.1]))
    assert summary.signed_regions == (
        ("1", "b", "c", 1, 3, 1, 2, False, 2, 4, 0.8, None),
        ("1", "d", "d", 3, 4, -1, -1, False, 8, 8, 0.2, None),
        ("X", "f", "g", 5, 7, -1, -2, True, 2, 3, 0.55, None),
    )
    assert summary.regions == (("1", "b", "d", 1, 4, -1, 3), ("X", "f", "g", 5, 7, -2, -2))
    assert "end of their chain: 1 of 3" in str(summary)


def test_positions_and_chains_by_name_serve_a_lasso():
    model = model_of(
        dataset(X, Y, unpenalized=["e"]), [0, 1, 3, -1, 5, -2, -2, 0], penalty=fl.L1(1)
    )
    positions, chains = (pd.Series(v, NAMES).drop("e")[::-1] for v in (POSITIONS, CHAINS))
    summary = model.summary(positions=positions, chains=chains)
    assert [(r.from_position, r.at_end) for r in summary.signed_regions] == [
        (2, False),
        (8, True),
        (2, True),
    ]
    assert "jump" not in str(summary) and model.summary().signed_regions == ()


def test_each_class_has_its_own_regions():
    model = model_of(dataset(X, np.arange(30) % 3), np.outer(COEF, [1, 0, -1]), penalty=FUSED)
    found = [(r.label, r.first, r.sign) for r in model.summary().signed_regions]
    assert found[::3] == [(0, "b", 1), (2, "b", -1)] and len(found) == 6
    model.plot(positions=POSITIONS).figure.draw_without_rendering()


def test_the_genome_plot_places_features_by_position(model):
    ax = model.plot(positions=POSITIONS, stability=stability([0.5, 0.1]))
    ax.figure.draw_without_rendering()
    gains, losses = (part.get_paths()[0].vertices for part in ax.collections[:2])
    assert sorted(gains[gains[:, 1] == 3, 0]) == [3, 6]  # half-way to each neighbour
    second = 9 + 8 / 5 / 2  # where the first chain ends
    assert sorted(set(losses[losses[:, 1] == -2, 0] - second)) == pytest.approx([2, 2.5, 5])
    assert ax.lines[0].get_xdata() == pytest.approx([second + 2.5])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "X"]
    assert ax.child_axes[0].collections[0].get_paths()[0].vertices[:, 1].max() == 0.9


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"positions": POSITIONS[1:]}, "7 entries"),
        ({"positions": [np.nan, *POSITIONS[1:]]}, "nan for 'a'"),
        ({"positions": NAMES}, "'a' for 'a'"),
        ({"positions": {"a": 1}}, "no entry for 'b'"),
        ({"stability": np.ones(8)}, "must be a SelectionFrequency"),
    ],
)
def test_bad_annotations_are_named(model, keywords, message):
    with pytest.raises(fl.InputError, match=message):
        model.summary(**keywords)


def test_annotations_that_do_not_fit_the_model(model):
    with pytest.raises(fl.InputError, match="no fit with the model's penalty"):
        model.summary(stability=stability([0.5, 0.3]))
    with pytest.warns(UserWarning, match="rise and fall within chain 'X'"):
        model.summary(positions=[1, 2, 3, 4, 5, 1, 3, 2])
