"""The messages in which several pages say what was done to some batteries."""

from django.contrib import messages
from django.http import HttpRequest
from django.template.defaultfilters import pluralize

from cellgrade.shipping.fitness import MOST_NAMED
from cellgrade.shipping.services import Added
from grading.listing import abridged_sentences
from grading.models import Battery
from grading.services.moves import Moved

_MOST_NOTES = 10


def counted(batteries: int) -> str:
    return f"{batteries:,} batter{pluralize(batteries, 'y,ies')}"


def outcome_of_adding(added: Added) -> tuple[int, str]:
    """The level and text of a message about what was added to a shipment."""
    said = [f"Added {added.serials[0] if len(added.serials) == 1 else counted(len(added.serials))}."]
    said = said if added.serials or not (added.refused or added.already_there) else []
    if there := added.already_there:
        said.append(f"Already in it: {there[0] if len(there) == 1 else counted(len(there))}.")
    refusals = [f"{serial} was not added. {why}" for serial, why in added.refused.items()]
    said += abridged_sentences(refusals, MOST_NAMED, "{:,} more were not added.")
    level = messages.SUCCESS if added.serials and not there else messages.WARNING
    return messages.ERROR if added.refused else level, " ".join(said)


def report_move(request: HttpRequest, moved: Moved, only: Battery | None = None) -> None:
    """`only` is the battery as it was before, if just one was chosen."""
    parts = f", with {moved.parts:,} part{pluralize(moved.parts)}" if moved.parts else ""
    if moved.moved or moved.parts:
        before = f" from {only.location}" if only and only.location not in ("", moved.location) else ""
        messages.success(request, f"Moved {only or counted(moved.moved)}{before} to {moved.location}{parts}.")
    if moved.already_there:
        messages.info(request, f"Already at {moved.location}: {only or counted(moved.already_there)}.")
    notes = [*(f"{serial} was not moved. {why}" for serial, why in moved.refused.items()), *moved.warnings]
    closing = f"And {{:,}} more such notes. Not moved: {len(moved.refused):,}."
    for note in abridged_sentences(notes, _MOST_NOTES, closing):
        messages.warning(request, note)
