"""The commands, their flags and their help."""

import argparse
import copy
import re
import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NoReturn

from fusedlogit import __version__
from fusedlogit._cli import values
from fusedlogit._errors import InputError, prefixed

# Terms that select come first, since the first axis is the one that `--rule 1se` moves along.
PENALTIES = {
    "l1": "the lasso: selects features",
    "elastic_net": "the lasso and the ridge, mixed by --l1-ratio",
    "mcp": "selects, and does not shrink large coefficients",
    "scad": "the same, but is the lasso for small ones",
    "sparse_group": "the lasso and the group lasso, mixed by --l1-ratio",
    "group": "the group lasso: selects whole groups",
    "overlapping_group": "selects a union of the --sets",
    "generalized_lasso": "makes many rows of --matrix times the coefficients zero",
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
# The keys of `_losses.LOSSES`, which `--help` cannot import without JAX. A test keeps them equal.
LOSSES = (
    "logistic",
    "multinomial",
    "l2e",
    "gaussian",
    "poisson",
    "cox",
    "ordinal",
    "negative_binomial",
    "gamma",
    "huber",
)
_METRICS = (
    "deviance",
    "auc",
    "error",
    "brier",
    "mse",
    "c_index",
    "cvl",
    "l2e",
    "balanced_error",
    "r2",
)
POSITION_UNITS = {"bp": 1e6, "kb": 1e3, "Mb": 1.0}  # how many make a megabase
# Flags that only some commands have. For the others they are None.
_NOT_EVERYWHERE = (
    *("folds", "subjects", "missing", "max_features", "grid_size", "min_ratio", "stop_early"),
    *("nested", "at", "min_confidence", "stability", "intervals", "by_block"),
    *("missing_response", "columns_of", "min_maf", "min_call_rate"),
)
_NAME_LISTS = ("drop", "factors", "unpenalized", "exclude")
_NAMES: dict[str, Any] = {"type": values.names, "nargs": "+", "action": "extend", "metavar": "NAME"}

_EXAMPLES = """examples:
  fusedlogit demo
  fusedlogit cv tumours.csv --response diagnosis --metric auc --out results
  fusedlogit cv cgh.xlsx --response grade --l1 auto --smooth 0.1,1,10 --chains probes.csv
  fusedlogit cv genes.tsv --features-in-rows --samples patients.csv --response subtype
  fusedlogit cv trial.csv --response "Surv(time, event) ~ ." --unpenalized age,stage
  fusedlogit cv tissues.csv --response class --group auto --max-features 30 --nested
  fusedlogit compare cgh.csv --response grade --chains probes.csv --out results \\
      --model lasso="--l1 auto" --model fused="--l1 auto --fused 0.01,0.1"
  fusedlogit fit tumours.csv --response diagnosis --l1 0.01 --json
  fusedlogit cv mrna=rna.csv mirna=mir.csv --samples patients.csv --response subtype --by-block
  fusedlogit validate results other_cohort.csv --against clinical/model.npz --out validation
  fusedlogit predict results/model.npz new_patients.csv --out predictions.csv
"""


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(formatter_class=layout, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parse(argv: Sequence[str]) -> Namespace:
    """The flags' values, and in `typed` the command as a shell would need it.

    For `compare`, `models` holds by name the flags of each model, on top of the shared ones.
    """
    absent = Namespace(**dict.fromkeys(_NOT_EVERYWHERE))
    arguments = _parse(build_parser(), argv or ["--help"], absent)
    arguments.typed = shlex.join(["fusedlogit", *argv])
    if arguments.command != "demo":
        arguments.data = values.files(arguments.data, "DATA")
        arguments.columns_of = arguments.columns_of and values.files(
            arguments.columns_of, "--columns-of"
        )
    if arguments.command == "compare":
        models = {}
        for name, flags in arguments.model:
            if name in models:
                raise InputError(f"Two models are named {name!r}. Give each a name of its own.")
            models[name] = _parse_model(name, flags, arguments)
        arguments.models = models
    return arguments


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def naming(model: str) -> AbstractContextManager[None]:
    """Say which model an error is about. The one model of `cv` or `fit` has an empty name."""
    return prefixed(f"In --model {model!r}: " if model else "")


def _parse(parser: ArgumentParser, argv: Sequence[str], known: Namespace) -> Namespace:
    words = list(argv)
    if "--bounds" in words[:-1]:  # argparse would take "-1,1" for a flag
        at = words.index("--bounds")
        words[at : at + 2] = [f"--bounds={words[at + 1]}"]
    for at, word in enumerate(words):  # and in "--relax data.csv" the file for the optional share
        if word == "--relax" and not re.fullmatch(r"[\d.eE+-]*\d", "".join(words[at + 1 : at + 2])):
            words[at] = f"--relax={values.FULL_REFIT}"
    arguments = parser.parse_args(words, known)
    for key in _NAME_LISTS:
        # Each word gives a list of names. Those that a model inherits are flat already.
        lists = [[n] if isinstance(n, str) else n for n in getattr(arguments, key, None) or []]
        setattr(arguments, key, [name for names in lists for name in names])
    return arguments


def _parse_model(name: str, flags: list[str], shared: Namespace) -> Namespace:
    parser = _Parser(prog="fusedlogit compare", add_help=False)
    parser.add_argument("--response")
    parser.add_argument("--drop", **_NAMES)
    _add_rule(parser.add_argument)
    _add_penalties(parser, "compare")
    _add_model(parser)
    with naming(name):
        return _parse(parser, flags, copy.copy(shared))


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="fusedlogit",
        description="Penalized regression, from a spreadsheet to a validated model and a report.",
        epilog=_EXAMPLES + "\n'fusedlogit COMMAND --help' lists a command's options.",
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {__version__}", default=None
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, usage: str, summary: str) -> ArgumentParser:
        lines = re.split(r"(?<!\\)\n", _EXAMPLES)
        examples = [line for line in lines if f"fusedlogit {name}" in line]
        return commands.add_parser(
            name,
            prog=f"fusedlogit {name}",
            help=summary,
            usage=f"%(prog)s {usage}",
            description=summary[0].upper() + summary[1:] + ".",
            epilog="\n".join(["examples:", *examples]),
        )

    demo = command("demo", "[--out DIR]", "run a worked study of breast cancer diagnosis")
    demo.add_argument(
        "--out", metavar="DIR", default="fusedlogit-demo", help="default: %(default)s"
    )
    usage = "DATA --response COLUMN [--out DIR] [options]"
    _add_fitting(command("cv", usage, "choose the strengths by cross-validation"), "cv")
    _add_fitting(command("fit", usage, "fit one model, with the strengths given"), "fit")
    usage = 'DATA --response COLUMN --model NAME="FLAGS" ... [--out DIR] [options]'
    _add_fitting(command("compare", usage, "compare models by nested cross-validation"), "compare")
    _add_predict(command("predict", "MODEL DATA [options]", "apply a saved model to new samples"))
    usage = "MODEL DATA [--against MODEL] [--at TIME] [--out DIR] [options]"
    _add_validate(command("validate", usage, "judge a saved model on another cohort"))
    return parser


def _add_fitting(parser: ArgumentParser, command: str) -> None:
    if command == "compare":
        _add_study(parser, "write report.html and each model's files here")
        parser.add_argument(
            "--model",
            type=values.model,
            action="append",
            required=True,
            metavar='NAME="FLAGS"',
            help="once for each model. FLAGS may hold --response, --drop, --rule, and the flags of "
            "penalties and of the model; those given outside apply to every model",
        )
    else:
        _add_study(parser, "write the model, its equation and report.html here")
    _add_penalties(parser, command)
    _add_model(parser)
    if command != "fit":
        _add_folds(parser, 10 if command == "cv" else 5)
    _add_reporting(parser, command)


def _add_reporting(parser: ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("what is reported").add_argument
    add("--positions", metavar="COLUMN", help="of the --chains file: places regions on the genome")
    add("--position-unit", choices=tuple(POSITION_UNITS), help="of that column; regions are in Mb")
    if command == "fit":
        return
    add("--at", type=values.time, metavar="TIME", help="for cox: judge survival at this time")
    add(
        "--min-confidence",
        type=values.probability,
        metavar="P",
        help="judge only the answers that have this probability",
    )
    add(
        "--stop-early",
        action=argparse.BooleanOptionalAction,
        help="end the grid once the score has turned (default: if the rest would take long)",
    )
    if command == "cv":
        add("--nested", action="store_true", help="score the choice of strengths on further rows")
    add("--stability", action="store_true", help="count selections in 100 half-samples")
    if command == "cv":
        add("--intervals", action="store_true", help="give confidence intervals and p-values")


def _add_study(parser: ArgumentParser, out: str) -> None:
    add = parser.add_argument
    add(
        "data",
        nargs="+",
        metavar="DATA",
        help="CSV, TSV, xlsx, Parquet, GEO, cBioPortal, GCT, featureCounts, AnnData, PLINK, R, "
        "SPSS, Stata or SAS; or several blocks as NAME=FILE, which are joined by sample",
    )
    add(
        "--response",
        required=True,
        metavar="COLUMN",
        help='what to predict: a column, or a formula such as "Surv(time, event) ~ ."',
    )
    add("--out", metavar="DIR", help=out)
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--no-progress", dest="progress", action="store_false", help="show no progress bar")
    add = _add_reading(parser)
    add("--factors", **_NAMES, help="columns that hold categories, not numbers")
    add(
        "--missing",
        choices=("refuse", "impute", "drop"),
        default="refuse",
        help="refuse missing values (default), fill in those of features, or drop their rows",
    )
    _add_missing_response(add)
    add(
        "--columns-of",
        action="append",
        metavar="FILE",
        help="keep only the features that another cohort's file has too; for a block, NAME=FILE",
    )
    add("--min-maf", type=values.probability, metavar="F", help="leave out rarer variants")
    add("--min-call-rate", type=values.probability, metavar="R", help="and those with fewer calls")


def _add_missing_response(add: Callable[..., argparse.Action]) -> None:
    add(
        "--missing-response",
        choices=("refuse", "drop"),
        default="refuse",
        help="drop the rows without a response, whatever --missing does with the features",
    )


def _add_folds(parser: ArgumentParser, default: int) -> None:
    add = parser.add_argument_group("cross-validation").add_argument
    add(
        "--folds",
        type=values.folds,
        default=default,
        help="a count (default: %(default)s), loo, approx_loo, or a column of fold labels",
    )
    add(
        "--subjects",
        metavar="COLUMN",
        help="rows with one label, such as a patient's, are held out and drawn together",
    )
    add("--repeats", type=values.whole, default=1, metavar="N", help="of the folds (default: 1)")
    add(
        "--metric",
        choices=_METRICS,
        metavar="NAME",
        help=f"{', '.join(_METRICS)} (default: deviance, but l2e for that loss)",
    )
    add("--seed", type=values.whole, default=0, metavar="N", help="for the folds (default: 0)")
    _add_rule(add)


def _add_rule(add: Callable[..., argparse.Action]) -> None:
    add(
        "--rule",
        choices=("min", "1se"),
        default="min",
        help="keep the best model (default), or the simplest within one standard error of it",
    )


def _add_reading(parser: ArgumentParser) -> Callable[..., argparse.Action]:
    add = parser.add_argument_group("reading the data").add_argument
    add("--drop", **_NAMES, help="columns to leave out")
    add("--id", metavar="COLUMN", help="the column of row names (default: found by itself)")
    add("--features-in-rows", action="store_true", help="each row is a gene, each column a sample")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row has the names; with --no-header they are V1, V2, ...",
    )
    add(
        "--samples",
        action="append",
        default=[],
        metavar="FILE",
        help="a table with the response or covariates, joined by sample name; may be repeated",
    )
    add(
        "--duplicates",
        choices=("number", "mean", "most_variable"),
        help="for a feature that is named twice (default: number those of downloads)",
    )
    add("--sheet", metavar="NAME", help="the workbook's sheet (default: the first with a table)")
    add(
        "--decimal",
        type=values.decimal,
        metavar="{point,comma}",
        help="the decimal mark, if the file leaves it in doubt",
    )
    return add


def _add_penalties(parser: ArgumentParser, command: str) -> None:
    strength = "a number" if command == "fit" else "auto, a number, or a list such as 0.1,1,10"
    default = "--l1 auto is used" if command == "cv" else "nothing is penalized"
    default += "; --max-features implies --l1 auto" * (command == "compare")
    about = f"Penalties add. Each strength S is {strength}.\nWith none given, {default}."
    add = parser.add_argument_group("penalties", about).add_argument
    for key, summary in PENALTIES.items():
        add(flag(key), type=values.strength, metavar="S", help=summary)
    add("--bounds", type=values.bounds, metavar="LOW,HIGH", help="0,inf forbids negative effects")
    add("--l1-ratio", type=values.numbers, metavar="R", help="the lasso's share (default: 0.5)")
    add("--chains", metavar="FILE", help="each feature's name, then its chain (chromosome)")
    add("--groups", metavar="FILE", help="each feature's name, then its group")
    add("--sets", metavar="FILE", help="a GMT file of sets, which may overlap")
    add("--edges", metavar="FILE", help="a graph: two features' names a row, then any weight")
    add("--matrix", metavar="FILE", help="a table with a column for each feature that it uses")
    add("--order", type=values.whole, help="of the differences along chains (default: 1)")
    add("--ends", choices=("free", "zero"), help="zero ties each chain's ends to zero")
    add("--gamma", type=values.number, help="for --mcp (default: 3) and --scad (3.7)")
    add("--unpenalized", **_NAMES, help="columns that are always in the model, unshrunk")
    add("--adaptive", action="store_true", help="weigh each feature by 1/|b| of a ridge fit")
    add(
        "--filter",
        type=values.top_features,
        metavar="BY:K",
        help="keep K features in each training set, as in variance:2000 or score:100",
    )
    if command != "fit":
        add("--by-block", action="store_true", help="choose a strength for each block of DATA")
        add("--max-features", type=values.whole, metavar="K", help="choose among models this small")
        add("--grid-size", type=values.whole, metavar="N", help="of the first auto (default: 100)")
        add("--min-ratio", type=values.number, metavar="R", help="its last value over its first")


def _add_model(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    switch = argparse.BooleanOptionalAction
    add(
        "--loss",
        choices=LOSSES,
        type=str.lower,
        metavar="NAME",
        help=f"{', '.join(LOSSES)} (default: logistic, multinomial or cox, by the response)",
    )
    add("--positive", metavar="LABEL", help="the positive class (default: the last, sorted)")
    add(
        "--weights",
        metavar="COLUMN",
        help="each row's weight, or its trials; balanced makes every class count the same",
    )
    add("--offset", metavar="COLUMN", help="added to the linear predictor, such as log exposure")
    add("--w", type=values.share, help="for l2e: the share of rows that fit, a list, or estimate")
    add("--dispersion", type=values.number, help="for negative_binomial (default: estimated)")
    add("--delta", type=values.number, help="for huber: where it turns linear (default: 1)")
    add("--ties", choices=("breslow", "efron"), help="for cox (default: breslow)")
    add(
        "--competing",
        choices=("fine_gray", "cause_specific"),
        help="for Surv(time, event, cause=...): its incidence (default), or its hazard",
    )
    add("--intercept", action=switch, default=True, help="fit an intercept (default: yes)")
    add("--standardize", action=switch, help="default: yes, except with --smooth or --fused")
    add(
        "--relax",
        type=values.relaxation,
        nargs="?",
        default=False,
        metavar="SHARE",
        help="refit the selected features without selection, or with this share of its strength",
    )
    add("--solver", choices=tuple(SOLVERS), metavar="NAME", help=", ".join(SOLVERS))
    add("--tol", type=values.number, help="the tolerance on optimality")
    add("--max-steps", type=values.whole, metavar="N", help="the solver's step limit")


def _add_predict(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model.npz, or the folder that holds it")
    add("data", nargs="+", metavar="DATA", help="the new samples; columns are matched by name")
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


def _add_validate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model.npz, or the folder that holds it")
    add("data", nargs="+", metavar="DATA", help="the cohort; columns are matched by name")
    add("--against", metavar="MODEL", help="another model, such as one of the clinical columns")
    add("--at", type=values.time, metavar="TIME", help="for cox: judge the risk by this time")
    add("--response", metavar="COLUMN", help='or "Surv(time, event)" (default: as in training)')
    add("--subjects", metavar="COLUMN", help="rows with one label are resampled together")
    add(
        "--rescale",
        action="store_true",
        help="give penalized columns their training means and spreads, for another platform",
    )
    add("--seed", type=values.whole, default=0, metavar="N", help="for the resamples (default: 0)")
    add("--out", metavar="DIR", help="write report.html and validation.npz here")
    add("--json", action="store_true", help="print the result as one JSON object")
    add = _add_reading(parser)
    add(
        "--missing",
        choices=("refuse", "drop"),
        default="refuse",
        help="drop the rows with a gap; by default a model that imputes fills them",
    )
    _add_missing_response(add)
