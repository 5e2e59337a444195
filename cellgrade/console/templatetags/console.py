from django import template

from grading.badges import grade_badge
from reports.figures import figure, milliohms

register = template.Library()
register.filter(figure)
register.filter(milliohms)
register.simple_tag(grade_badge)


@register.filter
def megohms(ohm: float) -> str:
    return figure(ohm, "MΩ", 3, 1e-6)


@register.filter
def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 3 * 86400 else f"{seconds / 86400:.1f} days"
