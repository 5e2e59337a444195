"""The admin's look and its sidebar. Settings import this, so it imports no model."""

from functools import cache
from typing import Any

from django.http import HttpRequest
from django.templatetags.static import static
from django.urls import reverse
from django.utils.functional import lazy

_TEAL = {
    "50": "#eff9fb", "100": "#d7eff5", "200": "#b3e0eb", "300": "#7fc9dc", "400": "#44a9c4", "500": "#238caa",
    "600": "#14708f", "700": "#155c75", "800": "#184d61", "900": "#194152", "950": "#0b2937",
}  # fmt: skip
# The theme asks for each address several times a page.
_address = lazy(cache(reverse), str)


def _entry(title: str, icon: str, route: str, role: str = "VIEWER") -> dict[str, Any]:
    def allowed(request: HttpRequest) -> bool:
        from grading.roles import Role, has_role

        return has_role(request.user, Role[role])

    link = _address(route if ":" in route else f"admin:{route}_changelist")
    return {"title": title, "icon": icon, "link": link, "permission": allowed}


def _group(title: str, *items: dict[str, Any]) -> dict[str, Any]:
    return {"title": title, "items": list(items), "separator": bool(title), "collapsible": bool(title)}


NAVIGATION = [
    _group(
        "",
        _entry("Home", "home", "admin:index"),
        _entry("Bench", "monitor_heart", "console:bench"),
        _entry("Batteries", "battery_full", "grading_battery"),
        _entry("Lots", "pallet", "grading_lot"),
        _entry("Locations", "shelves", "console:locations"),
        _entry("Upload tests", "upload_file", "console:upload", "OPERATOR"),
        _entry("Inbox", "inbox", "console:inbox"),
        _entry("Intake sheet", "table_view", "console:intake-sheet", "OPERATOR"),
        _entry("Build packs", "grid_view", "grading_packproposal"),
        _entry("Certificates", "verified", "reports_certificate"),
        _entry("Shipments", "local_shipping", "shipping_shipment"),
        _entry("Grades in doubt", "help", "console:doubts"),
        _entry("Figures", "bar_chart", "console:figures"),
    ),
    _group(
        "Records",
        _entry("Jobs", "schedule", "instruments_job"),
        _entry("Alarms", "notifications_active", "instruments_alarm"),
        _entry("Measurements", "show_chart", "grading_measurement"),
        _entry("Safety checks", "fact_check", "grading_safetycheck"),
        _entry("Readings", "speed", "grading_reading"),
        _entry("Audit trail", "history", "grading_event"),
    ),
    _group(
        "Set-up",
        _entry("Site", "storefront", "console:site", "ADMINISTRATOR"),
        _entry("Battery types", "category", "grading_batterytype"),
        _entry("Policies", "gavel", "grading_policy"),
        _entry("Screening models", "bolt", "grading_screeningmodel"),
        _entry("Fade cohorts", "trending_down", "grading_fadecohort"),
        _entry("Customers", "apartment", "grading_customer"),
        _entry("Column maps", "view_column", "grading_savedmap"),
        _entry("Procedures", "list_alt", "instruments_storedprocedure"),
        _entry("Stations", "computer", "instruments_station"),
        _entry("Instruments", "electric_meter", "instruments_instrument"),
        _entry("Channels", "cable", "instruments_channel"),
        _entry("Interlocks", "emergency_home", "instruments_interlock"),
        _entry("Alerting", "mail", "instruments_alerting", "ADMINISTRATOR"),
        _entry("Users", "group", "auth_user", "ADMINISTRATOR"),
        _entry("API tokens", "key", "access_token", "ADMINISTRATOR"),
        _entry("Webhooks", "webhook", "integration_webhook", "ADMINISTRATOR"),
    ),
]

UNFOLD = {
    "SITE_TITLE": "cellgrade",
    "SITE_HEADER": "cellgrade",
    "SITE_SYMBOL": "battery_charging_full",
    "SITE_URL": None,
    "SITE_FAVICONS": [{"rel": "icon", "type": "image/svg+xml", "href": lambda request: static("console/icon.svg")}],
    "THEME": "light",
    "SHOW_HISTORY": False,
    "COLORS": {"primary": _TEAL},
    "STYLES": [lambda request: static("console/console.css")],
    "SCRIPTS": [lambda request: static("console/console.js")],
    "SIDEBAR": {"navigation": NAVIGATION},
}
