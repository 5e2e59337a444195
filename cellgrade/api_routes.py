"""The modules whose resources make up the REST API, in the order in which their routes are matched."""

from importlib import import_module

from rest_framework.routers import SimpleRouter

MODULES = (
    "grading.api.assessments",
    "grading.api.batteries",
    "grading.api.bms",
    "grading.api.bulk",
    "grading.api.catalogue",
    "grading.api.cell_models",
    "grading.api.evidence",
    "grading.api.imports",
    "grading.api.life",
    "grading.api.operations",
    "grading.api.packs",
    "grading.api.ready_made",
    "grading.api.screening",
    "grading.api.soc",
    "grading.api.standing",
    "grading.api.usage",
    "instruments.api.alarms",
    "instruments.api.bms",
    "instruments.api.equipment",
    "instruments.api.inbox",
    "instruments.api.jobs",
    "instruments.api.screening",
    "reports.api.certificates",
    "reports.api.exports",
    "reports.api.passports",
    "cellgrade.figures.api",
    "cellgrade.integration.api.events",
    "cellgrade.integration.api.line",
    "cellgrade.shipping.api",
    "cellgrade.shipping.api_doubts",
    "cellgrade.integration.api.stock",
)

router = SimpleRouter()
for module in MODULES:
    import_module(module).register(router)
