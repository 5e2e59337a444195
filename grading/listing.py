"""Long lists shortened for a message: the first few, and how many more."""

from collections.abc import Sequence


def abridged_names(names: Sequence[object], most: int) -> str:
    """Such as "A, B and 3 more"."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def abridged_sentences(sentences: list[str], most: int, closing: str) -> list[str]:
    """If any are left out, `closing` follows, formatted with their number."""
    return [*sentences[:most], closing.format(len(sentences) - most)] if len(sentences) > most else sentences
