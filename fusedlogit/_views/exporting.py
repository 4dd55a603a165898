"""A model as an equation that others can apply. docs/validation.md describes the two files."""

import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fusedlogit._data.design import EncodedVariable
from fusedlogit._data.variables import Expression
from fusedlogit._display.spreadsheet import csv_text, encoded
from fusedlogit._errors import InputError
from fusedlogit._files import replacing
from fusedlogit._losses import Ordinal
from fusedlogit._results import Model
from fusedlogit._results.survival import checked_times, warn_beyond_follow_up

# A column, and the level that it must have. Without a level, it is the column's number.
Factor = tuple[str, object]

_RULE = (
    "eta is the sum over the rows of kind intercept, term and offset of the value times the number "
    "in the column. With a level, that number is 1 if the column has that level, and otherwise 0. "
    "Further columns multiply. A row of kind missing_level gives the level of a gap in its column. "
    "For any other gap, if_missing stands in for the product."
)
_LINKS = {"identity": "eta", "log": "exp(eta)", "logit": "1/(1 + exp(-eta))"}
_PGS_COLUMNS = (
    "rsID",
    "chr_name",
    "chr_position",
    "effect_allele",
    "other_allele",
    "effect_weight",
)


class _Row(NamedTuple):
    kind: str
    values: ArrayLike = ()
    factors: tuple[Factor, ...] = ()
    if_missing: float | None = None
    time: float | None = None
    note: str = ""


def export(model: Model, file: str | os.PathLike[str], times: ArrayLike | None) -> None:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f'file must be a path, such as "model.csv", not {type(file).__name__}.')
    text = exported(model, times)
    with replacing(Path(file)) as stream:
        stream.write(text.encode() if has_scoring_file(model) else encoded(".csv", text))


def has_scoring_file(model: Model) -> bool:
    """Such a file has one weight for each variant, so no product may hold one."""
    if not (loci := model._schema.loci) or model.coef.ndim > 1:
        return False
    parts = model._schema.terms.needing(model._support())[0].parts
    is_alone = not any(name in loci for part in parts for name in part.variable.columns)
    return is_alone and not loci.keys().isdisjoint(model.selected)


def exported(model: Model, times: ArrayLike | None = None) -> str:
    if model._schema.transformed is not None:
        raise InputError(
            "The model's preprocess makes new values, which no table of coefficients can hold. "
            'Use a selector or missing="impute" in its place, or share the model by pickle.'
        )
    if times is not None and model._hazard is None:
        raise InputError(f"times needs a Cox model, but this one has the {model.loss._name} loss.")
    rows = [_Row("note", note=_RULE), _Row("note", note=_prediction(model))]
    rows += [_Row("intercept", model.intercept)] * model.loss._has_intercept
    rows += [*_terms(model), *_missing_levels(model), *_offset(model), *_cuts(model)]
    rows += _baseline(model, times)
    return _scoring_file(model, rows) if has_scoring_file(model) else _table(model, rows)


def _prediction(model: Model) -> str:
    if model._hazard is not None:
        curve = "baseline_survival^exp(eta - centre)"
        chance = {
            None: f"survival at a time is {curve}",
            "fine_gray": f"the cumulative incidence at a time is 1 - {curve}",
            "cause_specific": f"survival at a time, were there no other cause, is {curve}",
        }
        return f"The relative risk is exp(eta), and {chance[model._schema.coding.competing]}."
    if isinstance(model.loss, Ordinal):
        return "The probability of a class or any lower one is 1/(1 + exp(eta - its cut))."
    if model.classes is not None and model.coef.ndim == 2:
        return "Each class has its own eta. Its probability is exp(eta) over the sum of those."
    link = _LINKS[getattr(model.loss, "_link", "identity")]
    if model.classes is None:
        return f"The prediction is {link}."
    return f"The probability of {model.classes[-1]} is {link}."


def _terms(model: Model) -> Iterator[_Row]:
    design, fills, support = model._schema.terms, model._schema.fills, model._support()
    starts = np.cumsum(design.widths) - design.widths
    for place in np.unique(np.searchsorted(starts, support, "right") - 1).tolist():
        term = design.terms[place]
        parts = () if isinstance(term, str) else term.parts
        by_feature = product(*map(_alternatives, parts)) if parts else [([(term, None)],)]
        listed: set[tuple[Factor, ...]] = set()
        for j, alternatives in enumerate(by_feature, starts.item(place)):
            fill = None if fills is None or np.isnan(fills[j]) else float(fills[j])
            for factors in product(*alternatives) if j in support else ():
                yield _Row("term", model.coef[j], factors, fill)  # pyright: ignore
                fill = fill and 0.0  # a step over several levels stands in only once
                listed.add(factors)  # pyright: ignore
        if len(parts) == 1 and parts[0].levels is not None:
            # The levels without an effect are listed too, so that a misspelt one can be noticed.
            others = (((parts[0].column, level),) for level in parts[0].levels.tolist())
            zero, fill = 0 * model.coef[0], None if fills is None else 0.0
            yield from (_Row("term", zero, own, fill) for own in others if own not in listed)


def _missing_levels(model: Model) -> Iterator[_Row]:
    parts = model._schema.terms.needing(model._support())[0].parts
    levels = {p.column: p.levels[-1] for p in parts if p.levels is not None and p.has_missing_level}
    return (_Row("missing_level", factors=(pair,)) for pair in levels.items())


def _alternatives(part: EncodedVariable) -> list[list[Factor]]:
    """For each column that the variable becomes, the factors whose sum it is."""
    variable = part.variable
    is_learnt = isinstance(variable, Expression) and (any(variable.states) or variable.context)
    if part.column not in variable.columns and (
        is_learnt or (part.levels is None and part.width > 1)
    ):
        raise InputError(
            f"The formula's {variable.text!r} uses values from outside its text, which an exported "
            "table cannot hold. Write them into the formula, or compute that column in the table."
        )
    if part.levels is None:
        return [[(part.column, None)]]
    levels = [(part.column, level) for level in part.levels.tolist()]
    places = range(len(levels) - part.width, len(levels))
    return [list(levels[k:] if part.coding == "steps" else levels[k : k + 1]) for k in places]


def _offset(model: Model) -> Iterator[_Row]:
    if model._schema.had_offset:
        name = model._schema.offset_name or "offset"
        yield _Row("offset", np.ones_like(model.intercept), ((name, None),))


def _cuts(model: Model) -> Iterator[_Row]:
    if isinstance(model.loss, Ordinal) and model.classes is not None:
        name = model._schema.coding.name or "y"
        for label, cut in zip(model.classes.tolist(), np.ravel(model.loss.cuts), strict=False):  # pyright: ignore
            yield _Row("cut", cut, ((name, label),))


def _baseline(model: Model, times: ArrayLike | None) -> Iterator[_Row]:
    if (hazard := model._hazard) is None:
        return
    yield _Row("centre", hazard.center)
    strata, variable = model._schema.strata, model._schema.coding.variables.get("strata")
    for code, label in enumerate([None] if strata is None else strata.tolist()):
        own = hazard.time[hazard.stratum == code] if times is None else checked_times(times).ravel()
        warn_beyond_follow_up(model, own, codes := np.array([code]))
        survival = np.exp(-hazard.of_rows(np.ravel(hazard.center), codes, own[None]))[0]
        stratum = () if strata is None else ((variable.text if variable else "strata", label),)
        for time, chance in zip(own.tolist(), survival.tolist(), strict=True):
            yield _Row("baseline_survival", chance, stratum, time=time)


def _table(model: Model, rows: list[_Row]) -> str:
    depth = max(1, *(len(row.factors) for row in rows))
    endings = ["", *(f"_{k + 1}" for k in range(1, depth))]
    names = (
        [f"value_{name}" for name in model._output_names()] if model.coef.ndim == 2 else ["value"]
    )
    header = ["kind", *(f"{word}{end}" for end in endings for word in ("column", "level"))]

    def cells(row: _Row) -> list[object]:
        factors = [*row.factors, *[(None, None)] * (depth - len(row.factors))]
        values = (np.ravel(row.values).astype(float) + 0.0).tolist() or [None] * len(names)
        return [row.kind, *(x for pair in factors for x in pair), *values, *row[3:]]

    return csv_text([*header, *names, "if_missing", "time", "note"], map(cells, rows))


def _scoring_file(model: Model, rows: list[_Row]) -> str:
    """Format 2.0 of the PGS Catalog. What is no variant goes into its header, as a table."""
    loci, others = model._schema.loci or {}, model._schema.other_alleles or {}
    variants, rest = list[str](), list[_Row]()
    for row in rows:
        if row.kind != "term" or (name := row.factors[0][0]) not in loci:
            rest.append(row)
            continue
        alleles, frequency = (name.rpartition("_")[2], others[name]), (row.if_missing or 0) / 2
        cells = *loci[name], *alleles, float(np.asarray(row.values)), frequency
        variants.append("\t".join(map(str, cells)))
    lines = [
        # plink2 passes over these lines as unknown variants, if the first has six words or more.
        "###PGS CATALOG SCORING FILE - apply with: plink2 --score FILE 1 4 6 cols=+scoresums",
        "#format_version=2.0",
        "#weight_type=beta",
        f"#variants_number={len(variants)}",
        "##THE REST OF THE MODEL: add these terms to the score, whose missing calls count as twice "
        "the frequency",
        *(f"#{line}" for line in _table(model, rest).splitlines()),
        "\t".join([*_PGS_COLUMNS, "allelefrequency_effect"]),
    ]
    return "\n".join([*lines, *variants]) + "\n"
