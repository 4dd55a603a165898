"""The commands, their flags and their help."""

import argparse
import shlex
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from fusedlogit import __version__
from fusedlogit._cli import values
from fusedlogit._errors import InputError

# Terms that select come first, since the first axis is the one that `--rule 1se` moves along.
PENALTIES = {
    "l1": "the lasso: selects features",
    "elastic_net": "the lasso and the ridge, mixed by --l1-ratio",
    "sparse_group": "the lasso and the group lasso, mixed by --l1-ratio",
    "group": "the group lasso: selects whole groups",
    "fused": "makes neighbouring coefficients equal",
    "smooth": "makes neighbouring coefficients similar",
    "l2": "the ridge: shrinks all coefficients",
}
SOLVERS = {
    "newton": "Newton",
    "proximal-newton": "ProximalNewton",
    "proximal-gradient": "ProximalGradient",
    "mm": "MM",
}
_LOSSES = ("logistic", "multinomial", "l2e", "gaussian", "poisson", "cox")
_METRICS = ("deviance", "auc", "error", "brier", "mse", "c_index", "cvl", "l2e")
_NAME_LISTS = ("drop", "factors", "unpenalized", "exclude")
_NAMES: dict[str, Any] = {"type": values.names, "nargs": "+", "action": "extend", "metavar": "NAME"}

_EXAMPLES = """examples:
  fusedlogit demo
  fusedlogit cv tumours.csv --response diagnosis --metric auc --out results
  fusedlogit cv cgh.xlsx --response grade --l1 auto --smooth 0.1,1,10 --chains probes.csv
  fusedlogit cv genes.tsv --features-in-rows --samples patients.csv --response subtype
  fusedlogit cv trial.csv --response "Surv(time, event) ~ ." --unpenalized age,stage
  fusedlogit fit tumours.csv --response diagnosis --l1 0.01 --json
  fusedlogit predict results/model.npz new_patients.csv --out predictions.csv
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The flags' values, and in `typed` the command as a shell would need it."""
    words = list(argv)
    if "--bounds" in words[:-1]:  # argparse would take "-1,1" for a flag
        at = words.index("--bounds")
        words[at : at + 2] = [f"--bounds={words[at + 1]}"]
    parser = build_parser()
    arguments = parser.parse_args(words or ["--help"])
    for flag in _NAME_LISTS:
        lists = getattr(arguments, flag, None) or []
        setattr(arguments, flag, [name for names in lists for name in names])
    arguments.typed = shlex.join(["fusedlogit", *argv])
    return arguments


def build_parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser(
        prog="fusedlogit",
        description="Penalized regression, from a spreadsheet to a validated model and a report.",
        epilog=_EXAMPLES + "\n'fusedlogit COMMAND --help' lists a command's options.",
        **style,
    )
    parser.add_argument(
        "--version", action="version", version=f"fusedlogit {__version__}", default=None
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, usage: str, summary: str) -> argparse.ArgumentParser:
        examples = [line for line in _EXAMPLES.splitlines() if f"fusedlogit {name}" in line]
        return commands.add_parser(
            name,
            prog=f"fusedlogit {name}",
            help=summary,
            usage=f"%(prog)s {usage}",
            description=summary[0].upper() + summary[1:] + ".",
            epilog="\n".join(["examples:", *examples]),
            **style,
        )

    demo = command("demo", "[--out DIR]", "run a worked study of breast cancer diagnosis")
    demo.add_argument(
        "--out", metavar="DIR", default="fusedlogit-demo", help="default: %(default)s"
    )
    usage = "DATA --response COLUMN [--out DIR] [options]"
    _add_fitting(command("cv", usage, "choose the strengths by cross-validation"), cv=True)
    _add_fitting(command("fit", usage, "fit one model, with the strengths given"), cv=False)
    _add_predict(command("predict", "MODEL DATA [options]", "apply a saved model to new samples"))
    return parser


def _add_fitting(parser: argparse.ArgumentParser, *, cv: bool) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", help="a CSV or TSV (gzipped or not), xlsx or Parquet file")
    add(
        "--response",
        required=True,
        metavar="COLUMN",
        help='what to predict: a column, or a formula such as "Surv(time, event) ~ ."',
    )
    add("--out", metavar="DIR", help="write model.npz, coefficients.csv and report.html here")
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--no-progress", dest="progress", action="store_false", help="show no progress bar")
    _add_reading(parser)("--factors", **_NAMES, help="columns that hold categories, not numbers")
    _add_penalties(parser, cv=cv)
    _add_model(parser)
    if not cv:
        return
    add = parser.add_argument_group("cross-validation").add_argument
    add(
        "--folds",
        type=values.folds,
        default=10,
        help="a count (default: 10), loo, approx_loo, or a column of fold labels",
    )
    add(
        "--metric",
        choices=_METRICS,
        metavar="NAME",
        help=f"{', '.join(_METRICS)} (default: deviance, but l2e for that loss)",
    )
    add("--seed", type=values.whole, default=0, metavar="N", help="for the folds (default: 0)")
    add(
        "--rule",
        choices=("min", "1se"),
        default="min",
        help="keep the best model (default), or the simplest within one standard error of it",
    )


def _add_reading(parser: argparse.ArgumentParser) -> Callable[..., argparse.Action]:
    add = parser.add_argument_group("reading the data").add_argument
    add("--drop", **_NAMES, help="columns to leave out")
    add("--id", metavar="COLUMN", help="the column of row names (default: found by itself)")
    add("--features-in-rows", action="store_true", help="each row is a gene, each column a sample")
    add("--samples", metavar="FILE", help="a table with the response, joined by sample name")
    add("--sheet", metavar="NAME", help="the workbook's sheet (default: the first with a table)")
    add(
        "--decimal",
        type=values.decimal,
        metavar="{point,comma}",
        help="the decimal mark, if the file leaves it in doubt",
    )
    return add


def _add_penalties(parser: argparse.ArgumentParser, *, cv: bool) -> None:
    about = (
        "Penalties add. Each strength S is auto, a number, or a list such as 0.1,1,10.\n"
        "With none given, --l1 auto is used."
        if cv
        else "Penalties add. Each strength S is a number. With none given, nothing is penalized."
    )
    add = parser.add_argument_group("penalties", about).add_argument
    for key, summary in PENALTIES.items():
        add(f"--{key.replace('_', '-')}", type=values.strength, metavar="S", help=summary)
    add("--bounds", type=values.bounds, metavar="LOW,HIGH", help="0,inf forbids negative effects")
    add("--l1-ratio", type=values.numbers, metavar="R", help="the lasso's share (default: 0.5)")
    add("--chains", metavar="FILE", help="each feature's name, then its chain (chromosome)")
    add("--groups", metavar="FILE", help="each feature's name, then its group")
    add("--unpenalized", **_NAMES, help="columns that are always in the model, unshrunk")
    if cv:
        add("--grid-size", type=values.whole, metavar="N", help="of the first auto (default: 100)")
        add("--min-ratio", type=values.number, metavar="R", help="its last value over its first")


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    switch = argparse.BooleanOptionalAction
    add(
        "--loss",
        choices=_LOSSES,
        type=str.lower,
        metavar="NAME",
        help=f"{', '.join(_LOSSES)} (default: logistic, multinomial or cox, by the response)",
    )
    add("--positive", metavar="LABEL", help="the positive class (default: the last, sorted)")
    add("--weights", metavar="COLUMN", help="each row's weight; for proportions, its trials")
    add("--offset", metavar="COLUMN", help="added to the linear predictor, such as log exposure")
    add("--w", type=values.share, help="for l2e: the share of rows that fit, a list, or estimate")
    add("--ties", choices=("breslow", "efron"), help="for cox (default: breslow)")
    add("--intercept", action=switch, default=True, help="fit an intercept (default: yes)")
    add("--standardize", action=switch, help="default: yes, except with --smooth or --fused")
    add("--relax", action="store_true", help="refit the selected features without selection")
    add("--solver", choices=tuple(SOLVERS), metavar="NAME", help=", ".join(SOLVERS))
    add("--tol", type=values.number, help="the tolerance on optimality")
    add("--max-steps", type=values.whole, metavar="N", help="the solver's step limit")


def _add_predict(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model.npz, or the folder that holds it")
    add("data", metavar="DATA", help="the new samples; columns are matched by name")
    add("--out", metavar="FILE", help="write the CSV here (default: standard output)")
    add("--offset", metavar="COLUMN", help="a column or a number (default: the training column)")
    add(
        "--min-confidence",
        type=values.number,
        metavar="P",
        help="leave the prediction empty where no class has this probability",
    )
    add("--centered", action="store_true", help="for cox: the risk against the mean training row")
    add("--exclude", **_NAMES, help="classes that are ruled out")
    add(
        "--times", type=values.numbers, metavar="T,...", help="for cox: add survival at these times"
    )
    _add_reading(parser)
