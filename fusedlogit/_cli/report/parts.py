"""What a page is made of."""

import base64
import io
from dataclasses import dataclass, field, replace

import matplotlib.figure
import matplotlib.pyplot as plt
from markupsafe import Markup
from matplotlib.axes import Axes

from fusedlogit._cli.console import in_flags
from fusedlogit._display.printout import Printable, Printout, TextTable

_PIXELS_PER_INCH = 96


@dataclass(frozen=True)
class Figure:
    source: str
    width: int
    caption: str


@dataclass
class Section:
    title: str
    text: str = ""
    figures: list[Figure] = field(default_factory=list)
    tables: list[Markup] = field(default_factory=list)
    folded: dict[str, Markup] = field(default_factory=dict)
    is_open: bool = True


def markup(content: Printable | Printout | TextTable) -> Markup:
    """A printout, which escapes its own text, less its advice to Python users."""
    if isinstance(content, TextTable):
        return Markup(f'<div class="fusedlogit">{content.html()}</div>')
    printout = content if isinstance(content, Printout) else content._printout()
    notes = [in_flags(note) for note in printout.notes if "summary()" not in note]
    # The page has its own conclusion, at the top.
    facts = {name: fact for name, fact in printout.facts.items() if name != "conclusion"}
    return Markup(replace(printout, facts=facts, notes=notes).html())


def figure(ax: Axes, caption: str) -> Figure:
    """A plot as an image's source. As an image, SVG can neither run scripts nor style the page."""
    whole, image = ax.figure, io.BytesIO()
    assert isinstance(whole, matplotlib.figure.Figure)
    # Text stays text, so the browser supplies the scripts that Matplotlib's font lacks.
    with plt.rc_context({"svg.fonttype": "none", "svg.hashsalt": "fusedlogit"}):
        whole.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    plt.close(whole)
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return Figure(source, round(whole.get_figwidth() * _PIXELS_PER_INCH), caption)
