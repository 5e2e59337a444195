"""Type aliases: an assessment's result as it is stored, and rows of printed text."""

from typing import Any

Result = dict[str, Any]
Rows = list[list[str]]
