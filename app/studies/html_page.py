"""Renders a table and charts as one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which people with any kind of colour blindness can tell apart.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#999999")


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    source: str


def page(
    title: str,
    description: str,
    columns: Sequence[str],
    rows: Sequence[Sequence[str]],
    charts: Sequence[Chart],
    notes: Sequence[str],
) -> str:
    source = files("app.studies").joinpath("html_page.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    return template.render(title=title, description=description, columns=columns, rows=rows, charts=charts, notes=notes)


def new_axes(x_label: str, y_label: str, height: float = 3.2) -> Axes:
    axes = Figure((9, height), layout="constrained").add_subplot(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e5e5e5")
    axes.set_axisbelow(True)
    return axes


def chart(axes: Axes, title: str, caption: str) -> Chart:
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    image = io.BytesIO()
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return Chart(title, caption, "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode())
