"""The grades and documents that today's facts and rules do not support, such as those that an upgrade left."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.views.decorators.http import require_POST, require_safe

from cellgrade.console.rendering import render_page
from grading.admin.base import CappedPaginator, actor_of, needs_role
from grading.roles import Role
from grading.services import stock
from grading.services.assessments import start_assessing_doubted
from grading.services.outdated import reviews_pending

ROWS_A_PAGE = 100


@require_safe
@needs_role(Role.VIEWER)
def page(request: HttpRequest) -> HttpResponse:
    rows = CappedPaginator(stock.with_doubts(stock.in_doubt()), ROWS_A_PAGE).get_page(request.GET.get("page"))
    return render_page(request, "doubts", "Grades in doubt", rows=rows, unfinished=reviews_pending())


@require_POST
@needs_role(Role.ENGINEER)
def assess_all(request: HttpRequest) -> HttpResponse:
    start_assessing_doubted(actor=actor_of(request))
    messages.success(request, "They are being assessed again in the background. Reload this page in a while.")
    return redirect("console:doubts")
