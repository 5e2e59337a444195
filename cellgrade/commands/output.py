"""How commands print: a short table, or one JSON object."""

import argparse
import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from estimation.plain import plain
from grading.spreadsheets import inert


def _shown(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.5g}" if isinstance(value, float) and abs(value) < 1e5 else str(value)


def print_table(rows: Iterable[Sequence[Any]]) -> None:
    cells = [[_shown(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def report(args: argparse.Namespace, result: Mapping[str, Any], rows: Iterable[Sequence[Any]] | None = None) -> None:
    """Print `result` as JSON if asked. Otherwise print `rows` (by default its single values) and its warnings."""
    result = plain(result)
    if args.json:
        print(json.dumps(result, allow_nan=False))
        return
    if rows is None:
        rows = [(key, value) for key, value in result.items() if not isinstance(value, list | dict)]
    print_table(rows)
    for warning in result.get("warnings", ()):
        print(f"Warning: {warning}")


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows([inert(value) for value in row] for row in rows)
