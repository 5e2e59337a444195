"""Neware's layered report, in which records stand indented under a row for each step and each cycle."""

import re
from dataclasses import replace

from grading.readers.cells import split_line
from grading.readers.tables import NeedsWholeFile, Table


def flatten(table: Table) -> Table:
    """Only the records, each with the number and kind of its step. Any other table is returned as it is."""
    if table.frame is not None or any(table.labels[:2]):
        return table
    rows = table.first_rows()
    depth = max(map(_indent, rows), default=0)
    records = [row for row in rows if _indent(row) == depth]
    if depth < 2 or len(records) == len(rows):
        return table
    if table.on_disk:
        raise NeedsWholeFile
    # The text report pads its header and its records with differing numbers of tabs.
    labelled = [at for at, label in enumerate(table.labels) if label]
    filled = [at for at, cell in enumerate(records[0]) if cell]
    kept = filled if len(filled) == len(labelled) else labelled
    lines, step, kind = [], 0, ""
    for line in table.text[table.start :].decode(errors="replace").split("\n"):
        cells = split_line(line, table.delimiter)
        if any(cells[:depth]):
            step += 1
            kind = next((cell for cell in cells if re.match(r"[^\W\d]", cell)), "")
        is_record = any(cells) and not any(cells[:depth])
        lines.append("\t".join([str(step), kind, *(cells[at] for at in kept if at < len(cells))]) if is_record else "")
    return replace(
        table,
        labels=["Step Count", "Step Type", *(table.labels[at] for at in labelled)],
        text="\n".join(lines).encode(),
        start=0,
        delimiter="\t",
        width=len(kept) + 2,
        numeric=frozenset(),
    )


def _indent(cells: list[str]) -> int:
    return next(at for at, cell in enumerate(cells) if cell)
