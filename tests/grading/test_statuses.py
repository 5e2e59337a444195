import pytest
from django.core.exceptions import PermissionDenied

from grading.errors import Conflict
from grading.models import Battery
from grading.services.batteries import set_status
from grading.services.matching import propose_packs
from grading.services.packs import accept_packs
from grading.statuses import CHANGES
from tests.records import cell_type, graded_battery

pytestmark = pytest.mark.django_db


def change(battery, *statuses, actor=None):
    for status in statuses:
        set_status(battery=battery, status=status, reason="A reason", actor=actor)
    return battery.status


def test_every_change_follows_the_table(operator, engineer):
    battery = graded_battery()
    for before in Battery.Status.values:
        for status in set(Battery.Status.values) - {before}:
            Battery.objects.update(status=before, disassembled_at=None)
            if status not in CHANGES[before]:
                with pytest.raises(Conflict, match="cannot become"):
                    change(battery, status, actor=engineer)
            elif CHANGES[before][status].needs_reason:
                with pytest.raises(PermissionDenied):
                    change(battery, status, actor=operator)
                with pytest.raises(Conflict, match="takes a reason"):
                    set_status(battery=battery, status=status, actor=engineer)
                assert change(battery, status, actor=engineer) == status
            else:
                assert change(battery, status, actor=operator) == status


@pytest.mark.parametrize("detour", ["shipped", "quarantined", "recycled"])
def test_no_detour_shelves_what_is_in_pieces_or_in_a_pack(detour):
    assert change(graded_battery("apart"), "disassembled", detour, "graded") == "disassembled"
    cell, _ = graded_battery("B1"), graded_battery("B2")
    accept_packs(proposal=propose_packs(type=cell_type(), series=2, parallel=1, actor=None), actor=None)
    with pytest.raises(Conflict, match="Give the pack up"):
        change(cell, "graded")
    assert change(cell, detour, "graded") == "reserved"


def test_the_page_offers_an_operator_no_release(client, operator):
    change(battery := graded_battery(), "quarantined")
    client.force_login(operator)
    offered = client.get(f"/admin/battery/{battery.pk}/").context["forms"]["status"].fields["status"].choices
    assert [status for status, _ in offered] == ["recycled"]
