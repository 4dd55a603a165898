"""Plain words for the names that programs use: the keys of a grid's axes, and metrics."""

import re

import numpy as np

from fusedlogit._display.canvas import Axes, label
from fusedlogit._penalties.catalogue import PENALTIES

_METRICS = {
    "auc": "AUC",
    "c_index": "C-index",
    "r2": "R²",
    "mse": "mean squared error",
    "cvl": "CVL",
    "brier": "Brier score",
    "error": "error rate",
    "l2e": "L2E loss",
    "balanced_error": "balanced error rate",
    "calibration_slope": "calibration slope",
    "observed_to_expected": "observed over expected",
}
_TERMS = {key: key.replace("_", " ") for key in PENALTIES} | {
    "l1": "lasso",
    "l2": "ridge",
    "group": "group lasso",
    "sparse_group": "sparse group lasso",
    "overlapping_group": "overlapping group lasso",
    "fused": "fusion",
    "smooth": "smoothing",
    "mcp": "MCP",
    "scad": "SCAD",
}
_LOSS_FIELDS = {"w": "share of rows that fit"}
_KEY = re.compile(
    rf"(?<![\w.])(?:(?P<term>{'|'.join(_TERMS)})(?:_(?P<block>\w+?))??(?:_(?P<count>\d+))?"
    r"\.(?P<field>strength|l1_ratio)|loss\.(?P<of_loss>w|dispersion|delta))\b"
)


def metric_label(name: str) -> str:
    return _METRICS.get(name, name)


def in_words(text: str) -> str:
    """With each key of an axis spelled out: "l1_mrna.strength" is the "lasso strength on mrna"."""

    def spelled(key: re.Match[str]) -> str:
        if (field := key["of_loss"]) is not None:
            return _LOSS_FIELDS.get(field, field)
        term, count = _TERMS[key["term"]], f" {key['count']}" * bool(key["count"])
        what = f"{term} strength" if key["field"] == "strength" else f"lasso's share of the {term}"
        return (
            what + count + f" on {key['block']}".replace("_etc", " and others") * bool(key["block"])
        )

    return _KEY.sub(spelled, text)


def strength_axis(ax: Axes, values: np.ndarray, name: str) -> None:
    """Name the x axis after a grid key. Strengths get a log scale that can still show zero."""
    ax.set_xlabel(label(in_words(name), 60))
    positive = values[values > 0]
    if not name.endswith(".strength") or positive.size == 0:
        return
    if positive.size == values.size:
        ax.set_xscale("log")
        # Matplotlib's own minor labels, such as 3×10⁻², overlap on an axis of about one decade.
        if 3 < positive.max() / positive.min() < 100:
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:.0e}"[0] in "25" else "")
    else:
        ax.set_xscale("symlog", linthresh=positive.min(), linscale=0.5)
