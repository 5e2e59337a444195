"""The words that the page and the workbook share."""

from cellgrade.figures.models import QUARANTINED, UNGRADED, Line
from cellgrade.figures.results import Amount, Figures

_STOCK = {"recycle": "Recycle", UNGRADED: "Not graded", QUARANTINED: "In quarantine"}
_RARE_LINES = (Line.HANDED_BACK, Line.RECOVERED)


def label_of(line_or_grade: str) -> str:
    if line_or_grade in Line.values:
        return str(Line(line_or_grade).label)
    return _STOCK.get(line_or_grade, f"Grade {line_or_grade}")


def shown_lines(figures: Figures) -> dict[str, Amount]:
    return {line: amount for line, amount in figures.lines.items() if amount.units or line not in _RARE_LINES}


def cautions(figures: Figures) -> list[str]:
    """What a reader must know before trusting any figure."""
    said = {
        "Batteries are still being counted, so these figures are too low. Look again later.": not figures.complete,
        "These figures include simulated data.": figures.simulated,
    }
    return [text for text, applies in said.items() if applies]


def remarks(amount: Amount) -> list[str]:
    counts = {
        "simulated": amount.units_simulated,
        "only marked so, with no shipment": amount.units_without_shipment,
        "with kWh and kg counted in their whole or parts": amount.units_counted_elsewhere,
        "rated by nominal voltage": amount.units_rated_by_nominal_voltage,
    }
    return [f"{units:,} {what}" for what, units in counts.items() if units]
