from typing import Any

from django.utils.html import format_html

# Each grade has a shape and a word as well as a colour.
_SHAPES = {"A": "●", "B": "◆", "C": "▲", "recycle": "✕"}


def grade_badge(grade: str | None, provisional: Any = False) -> str:
    if not grade:
        return format_html('<span class="badge">{}</span>', "Not graded")
    look, name = "provisional" if provisional else f"grade-{grade}", grade.capitalize()
    words = f"{name} (provisional)" if provisional else name
    return format_html('<span class="badge {}"><i aria-hidden="true">{}</i> {}</span>', look, _SHAPES[grade], words)
