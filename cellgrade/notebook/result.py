"""What a workflow returns, and how it is printed and written."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import InitVar, dataclass, field
from pathlib import Path
from typing import Any

from estimation.errors import InputError
from estimation.plain import plain
from grading.deferred import pd
from grading.spreadsheets import csv_file

_MOST_ROWS_ECHOED = 60


@dataclass(eq=False, repr=False)
class Result(dict[str, Any]):
    """The outcome of a workflow. It prints as its command does, with its warnings.

    Each figure and each table is an attribute. As a dict it holds what the command prints with `--json`.

    Args:
        figures: Plain data by name. A figure that the data cannot support is None. `warnings` is a list of sentences.
        summary: The rows that are printed. By default they are the single values among the figures.
        heading: The lines that are printed above the rows.
        tables: DataFrames by name.
        model: What was fitted, trained or loaded. A function that takes a model also takes this result.
        writer: What `save` calls.

    Example:
        >>> result = cellgrade.describe_log("examples/leaf-module-20A.csv")
        >>> result.current_max_a, result["charge_source"]
        (20.0, 'current')
    """

    figures: InitVar[Mapping[str, Any]]
    summary: Sequence[Sequence[Any]] | None = None
    heading: Sequence[str] = ()
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    model: Any = None
    writer: Callable[[Path], object] | None = None

    def __post_init__(self, figures: Mapping[str, Any]) -> None:
        self.update(plain(figures))

    def __getattr__(self, name: str) -> Any:
        # Through `vars`, because pickle asks for attributes before the fields exist.
        found = self | vars(self).get("tables", {})
        if name not in found:
            raise AttributeError(f"This result has no {name!r}. It has: {', '.join(found)}.")
        return found[name]

    def __dir__(self) -> list[str]:
        return [*self, *self.tables, "tables", "model", "save"]

    def __repr__(self) -> str:
        return "\n".join(self.lines(_MOST_ROWS_ECHOED))

    def lines(self, most_rows: int | None = None) -> list[str]:
        """The heading, the summary cut to `most_rows`, and the warnings."""
        singles = [(key, value) for key, value in self.items() if not isinstance(value, list | dict)]
        rows = singles if self.summary is None else self.summary
        if most_rows and len(rows) > most_rows:
            rows = [*rows[:most_rows], ("...",) * len(rows[0])]
        return [*self.heading, *table_lines(rows), *(f"Warning: {warning}" for warning in self.get("warnings", ()))]

    def save(self, path: str | Path) -> None:
        """Writes the file that the command writes with `--out`, over any file of that name."""
        if self.writer is None:
            raise InputError("This result has no file of its own: write its figures or one of its tables.")
        self.writer(Path(path).expanduser() if isinstance(path, str) else path)


def _cell_text(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.5g}" if isinstance(value, float) and abs(value) < 1e5 else str(value)


def table_lines(rows: Iterable[Sequence[Any]]) -> list[str]:
    cells = [[_cell_text(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Writes text so that a spreadsheet does not take it for a formula."""
    Path(path).write_bytes(csv_file([header, *rows], encoding="utf-8"))


def write_samples(samples: pd.DataFrame, path: Path, decimals: int | None = None) -> None:
    with open(path, "w", newline="", encoding="utf-8") as file:
        (samples if decimals is None else samples.round(decimals)).to_csv(file, index=False)


def write_text(text: str, path: Path) -> None:
    path.write_text(text, encoding="utf-8")
