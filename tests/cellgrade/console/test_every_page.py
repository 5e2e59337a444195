"""The rules that hold on every page: no JSON, one date format, no bare ohms, and nothing on offer that is refused."""

import re

import lxml.html
import pytest
from django import forms
from django.contrib import admin
from django.db import transaction

from cellgrade.integration.models import Webhook
from grading.models import Customer
from grading.roles import Role, has_role
from grading.services import audit
from grading.services.maps import save_map
from instruments.models import Alarm, Channel, Instrument, Station
from instruments.procedures.shipped import SHIPPED
from instruments.services.jobs import queue_job
from instruments.services.procedures import add_procedure
from tests.crawl import crawl, faults_of, presses
from tests.records import a_lot, checked_battery, graded_battery
from tests.shipments import draft


@pytest.fixture
def filled(db, monkeypatch):
    # Charts take most of a page's time, and hold no text that a crawl can read.
    monkeypatch.setattr("reports.charts.draw_all", lambda plots, data: [])
    monkeypatch.setattr("reports.charts.svg", lambda plot: "")
    station = Station.objects.create(name="bench")
    cycler = Instrument.objects.create(station=station, name="cycler", role="cycler", driver="ea-psb")
    limits = {"max_voltage_v": 60, "max_current_a": 100, "max_power_w": 5000}
    channel = Channel.objects.create(station=station, name="1", cycler=cycler, **limits)
    Alarm.objects.create(station=station, channel=channel, message="It is too hot.")
    add_procedure(name="own", definition=SHIPPED["pulse"][1], actor=None)
    queue_job(battery=checked_battery("queued"), procedure="own", actor=None)
    save_map(name="rig", column_map="time=1:s,current=2:mA,voltage=3", actor=None)
    Webhook.objects.create(url="http://127.0.0.1:9/", active=False)
    draft(battery := graded_battery())
    battery.type.new_r0_ohm = 0.005
    audit.save_record(battery.type, actor=None)


def is_costly(address):
    """A download, or one of the many orderings and filters of a list."""
    path, _, query = address.partition("?")
    return "." in path or "xlsx" in path or (bool(query) and not path.endswith("/add/"))


def refused_presses(client, address, page, tried):
    for target, fields in presses(page, address):
        if (press := (target, *fields)) not in tried:
            tried.add(press)
            with transaction.atomic():
                if client.post(target, fields).status_code == 403:
                    yield f"a button that ends in a 403: {target} {fields}"
                transaction.set_rollback(True)


def faults_for(client, user, skipped):
    client.force_login(user)
    visited, tried = 0, set()
    for address, source, response, page in crawl(client, skip=lambda link: is_costly(link) or re.search(skipped, link)):
        visited += 1
        if response.status_code != 200:
            yield f"{user} at {source}: its link to {address} gives {response.status_code}"
        elif page is not None:
            yield from (f"{address}: {fault}" for fault in faults_of(page, SHIPPED))
            # Django's own lists offer an action only to those who may take it.
            if not has_role(user, Role.ADMINISTRATOR) and not page.xpath("//*[@id='changelist']"):
                yield from (f"{user} at {address}: {fault}" for fault in refused_presses(client, address, page, tried))
    assert visited > 10


def test_every_page_that_a_role_is_led_to_keeps_the_rules(filled, client, viewer, operator, administrator):
    # The administrator reads all that Django draws. The others see the pages whose links and buttons are ours.
    faults = [
        *faults_for(client, viewer, r"^/admin/\w+/(?!battery/$)[a-z]+/(\d+/change/)?$"),
        *faults_for(client, operator, r"/change/$"),
        *faults_for(client, administrator, r"^$"),
    ]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    "html",
    [
        '<p>{"kind": "rest"}</p>',
        "<textarea>[]</textarea>",
        '<input value="[102, 103]">',
        "<p>20 Dec 14:05</p>",
        "<p>Dec. 20, 2026</p>",
        '<input value="20/12/2026">',
        "<p>2026-12-20T14:05:00Z</p>",
        "<label>R0 (Ω)</label>",
        '<select name="procedure"><option value="capacity">One discharge</option></select>',
    ],
)
def test_the_crawl_sees_each_kind_of_fault(html):
    assert list(faults_of(lxml.html.document_fromstring(f"<body>{html}"), SHIPPED))


def test_no_form_of_the_admin_takes_json(rf, administrator):
    (request := rf.get("/")).user = administrator
    for page in admin.site._registry.values():
        if type(page).add_view.__module__.startswith("grading.admin") or not page.has_add_permission(request):
            continue  # It has a form of its own, or none.
        fields = page.get_form(request).base_fields
        assert not [name for name, field in fields.items() if isinstance(field, forms.JSONField)], page


def test_an_operator_is_not_offered_a_customer_whose_policy_would_regrade_the_lot(client, operator):
    Customer.objects.bulk_create([Customer(name="Plain"), Customer(name="Strict", policy_name="default")])
    client.force_login(operator)
    address = f"/admin/grading/lot/{a_lot().pk}/change/"
    assert "Strict" in client.get(address).text
    checked_battery()
    assert "Strict" not in (page := client.get(address).text) and "Plain" in page
