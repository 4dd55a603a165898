"""One description of a result, rendered as plain text or as HTML."""

import html
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self, SupportsFloat, TypeGuard

import numpy as np

_LINE_WIDTH = 100
_CELL_WIDTH = 60


def as_text(value: object) -> str:
    """A label on one line, with control characters made visible."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\xa0" else ascii(c)[1:-1] for c in text)


def shorten(value: object, width: int) -> str:
    """Cut the middle of a long label, since names often differ only at one end."""
    text = as_text(value)
    if len(text) <= width:
        return text
    tail = (width - 3) // 2
    return f"{text[: width - 3 - tail]}...{text[-tail:]}"


class Rounded(float):
    """A figure that is shown with so many decimal places."""

    places: int | None

    def __new__(cls, value: SupportsFloat, places: int | None = None) -> Self:
        figure = super().__new__(cls, float(value))
        figure.places = places
        return figure


def to_error(error: SupportsFloat, *values: SupportsFloat) -> list[Rounded]:
    """The values, to the second digit of their error. Further digits would be noise."""
    error, size = float(error), max(abs(float(value)) for value in values)
    has_error = 1e-9 * size < error < np.inf and error > 1e-7
    places = 1 - math.floor(math.log10(error)) if has_error else None
    return [Rounded(value, places) for value in values]


def with_interval(estimate: float, low: float, high: float) -> str:
    """For example "0.71 (0.64 to 0.78)", to the second digit of the interval's width."""
    texts = list(map(number, to_error(high - low, estimate, low, high)))
    return texts[0] if np.isnan([low, high]).any() else "{} ({} to {})".format(*texts)


def number(value: SupportsFloat) -> str:
    """Four significant digits, and whole numbers in full."""
    places, value = value.places if isinstance(value, Rounded) else None, float(value)
    if np.isnan(value):
        return "-"
    if places is not None:
        return f"{round(value, places) + 0.0:.{max(places, 0)}f}"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"


def counted(count: int, noun: str) -> str:
    """For example "1 row" or "2 rows"."""
    return f"{count} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"


def listed(labels: Iterable[object], limit: int = 8) -> str:
    """The first few labels, and how many more there are."""
    labels = list(labels)
    shown = ", ".join(shorten(label, _CELL_WIDTH) for label in labels[:limit])
    return shown if len(labels) <= limit else f"{shown} and {len(labels) - limit} more"


def _is_number(cell: object) -> TypeGuard[int | float | np.number]:
    return isinstance(cell, int | float | np.number)


def _cell(cell: object) -> str:
    return number(cell) if _is_number(cell) else as_text(cell)


@dataclass(frozen=True)
class TextTable:
    """Rows under a header. Numbers are rounded and aligned right; all else is text."""

    header: Sequence[object]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    omitted: int = 0

    @classmethod
    def of(
        cls, columns: Mapping[str, Iterable[object]], caption: str = "", limit: int | None = None
    ) -> Self:
        """From columns by their headings. Rows beyond `limit` are only counted."""
        rows = list(zip(*columns.values(), strict=True))
        return cls(list(columns), rows[:limit], caption, len(rows) - len(rows[:limit]))

    def _numeric(self) -> list[bool]:
        return [any(_is_number(row[j]) for row in self.rows) for j in range(len(self.header))]

    def text(self) -> str:
        cells = [[shorten(name, _CELL_WIDTH) for name in self.header]]
        cells += [[shorten(_cell(cell), _CELL_WIDTH) for cell in row] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        formats = [f"{'>' if n else '<'}{w}" for n, w in zip(self._numeric(), widths, strict=True)]
        lines = [as_text(self.caption)] if self.caption else []
        lines += [("  " + "  ".join(map(format, row, formats))).rstrip() for row in cells]
        if self.omitted:
            lines.append(f"  ... and {self.omitted} more")
        return "\n".join(lines)

    def html(self) -> str:
        sides = ["right" if numeric else "left" for numeric in self._numeric()]

        def row(tag: str, cells: Iterable[str]) -> str:
            pairs = zip(cells, sides, strict=True)
            return f"<tr>{''.join(_tag(tag, cell, side) for cell, side in pairs)}</tr>"

        head = row("th", map(as_text, self.header))
        body = "".join(row("td", map(_cell, cells)) for cells in self.rows)
        caption = _tag("p", self.caption) if self.caption else ""
        more = _tag("p", f"... and {self.omitted} more") if self.omitted else ""
        return f"{caption}<table><thead>{head}</thead><tbody>{body}</tbody></table>{more}"


def _tag(name: str, text: str, side: str = "") -> str:
    style = f' style="text-align:{side}"' if side else ""
    return f"<{name}{style}>{html.escape(as_text(text))}</{name}>"


def _wrap(text: str, lead: str) -> str:
    return textwrap.fill(
        as_text(text),
        _LINE_WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


@dataclass(frozen=True)
class Printout:
    """A title, named facts, tables and closing notes."""

    title: str
    facts: dict[str, str] = field(default_factory=dict)
    tables: Sequence[TextTable] = ()
    notes: Sequence[str] = ()

    def text(self) -> str:
        width = max(map(len, self.facts), default=0)
        facts = [_wrap(value, f"  {name:<{width}}  ") for name, value in self.facts.items()]
        parts = ["\n".join([as_text(self.title), *facts])]
        parts += [table.text() for table in self.tables]
        if self.notes:
            parts.append("\n".join(_wrap(note, "Note: ") for note in self.notes))
        return "\n\n".join(parts)

    def html(self) -> str:
        facts = "".join(
            f"<tr>{_tag('th', name, 'left')}{_tag('td', value, 'left')}</tr>"
            for name, value in self.facts.items()
        )
        # The last two classes stop notebooks from typesetting names that hold dollar signs.
        return (
            '<div class="fusedlogit tex2jax_ignore mathjax_ignore">'
            + f"<p>{_tag('strong', self.title)}</p>" * bool(self.title)
            + (f"<table><tbody>{facts}</tbody></table>" if facts else "")
            + "".join(table.html() for table in self.tables)
            + "".join(_tag("p", f"Note: {note}") for note in self.notes)
            + "</div>"
        )


class Printable:
    """Prints as text, and as HTML in a notebook."""

    def _printout(self) -> Printout:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._printout().text()

    def _repr_html_(self) -> str:
        return self._printout().html()
