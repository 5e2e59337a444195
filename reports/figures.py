"""Numbers as text."""

from typing import Any

from grading.evidence.tables import figure as figure
from grading.evidence.tables import milliohms as milliohms

Result = dict[str, Any]
Rows = list[list[str]]
