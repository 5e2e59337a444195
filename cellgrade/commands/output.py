"""How commands print: a short table, or one JSON object."""

import argparse
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cellgrade.notebook.result import Result, table_lines


def print_table(rows: Iterable[Sequence[Any]]) -> None:
    for line in table_lines(rows):
        print(line)


def report(
    args: argparse.Namespace,
    result: Mapping[str, Any],
    rows: Iterable[Sequence[Any]] | None = None,
    most_rows: int | None = None,
) -> None:
    """Prints `result` as JSON if asked. Otherwise prints `rows` (by default its own summary) and its warnings."""
    if not isinstance(result, Result):
        result = Result(result, None if rows is None or args.json else list(rows))
    for line in [json.dumps(result, allow_nan=False)] if args.json else result.lines(most_rows):
        print(line)


def save_and_report(args: argparse.Namespace, result: Result, most_rows: int | None = None) -> None:
    if args.out:
        result.save(args.out)
    report(args, result, most_rows=most_rows)
