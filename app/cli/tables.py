"""The style of the tables that commands print."""

from rich import box
from rich.table import Table
from rich.text import Text


def new_table(title: str | None, first: str, *numeric: str) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, collapse_padding=True)
    table.add_column(first, overflow="fold")
    for header in numeric:
        table.add_column(Text(header), justify="right", overflow="fold")
    return table
