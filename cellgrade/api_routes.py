"""The modules whose resources make up the REST API."""

from rest_framework.routers import SimpleRouter

import cellgrade.figures.api
import cellgrade.integration.api.events
import cellgrade.integration.api.line
import cellgrade.integration.api.stock
import cellgrade.shipping.api
import cellgrade.shipping.api_doubts
import grading.api.assessments
import grading.api.batteries
import grading.api.bms
import grading.api.bulk
import grading.api.catalogue
import grading.api.cell_models
import grading.api.evidence
import grading.api.imports
import grading.api.life
import grading.api.operations
import grading.api.packs
import grading.api.ready_made
import grading.api.screening
import grading.api.soc
import grading.api.standing
import grading.api.usage
import instruments.api.alarms
import instruments.api.bms
import instruments.api.equipment
import instruments.api.inbox
import instruments.api.jobs
import instruments.api.screening
import reports.api.certificates
import reports.api.exports
import reports.api.passports

router = SimpleRouter()
grading.api.assessments.register(router)
grading.api.batteries.register(router)
grading.api.bms.register(router)
grading.api.bulk.register(router)
grading.api.catalogue.register(router)
grading.api.cell_models.register(router)
grading.api.evidence.register(router)
grading.api.imports.register(router)
grading.api.life.register(router)
grading.api.operations.register(router)
grading.api.packs.register(router)
grading.api.ready_made.register(router)
grading.api.screening.register(router)
grading.api.soc.register(router)
grading.api.standing.register(router)
grading.api.usage.register(router)
instruments.api.alarms.register(router)
instruments.api.bms.register(router)
instruments.api.equipment.register(router)
instruments.api.inbox.register(router)
instruments.api.jobs.register(router)
instruments.api.screening.register(router)
reports.api.certificates.register(router)
reports.api.exports.register(router)
reports.api.passports.register(router)
cellgrade.figures.api.register(router)
cellgrade.integration.api.events.register(router)
cellgrade.integration.api.line.register(router)
cellgrade.shipping.api.register(router)
cellgrade.shipping.api_doubts.register(router)
cellgrade.integration.api.stock.register(router)
