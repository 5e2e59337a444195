"""A battery's first life, trip by trip."""

from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from cellgrade.console.plots import shown
from grading.admin.base import read_only_view
from grading.evidence.bms import BmsReadings
from grading.models import Battery
from grading.rendering import render_page
from grading.services.usage import usage_inputs
from grading.services.usage_history import usage_result, usage_trips
from reports.plots import battery as plots

TRIPS_A_PAGE = 100


@read_only_view
def page(request: HttpRequest, pk: int) -> HttpResponse:
    battery = get_object_or_404(Battery, pk=pk)
    inputs = usage_inputs(battery)
    usage = usage_result(inputs)
    return render_page(
        request,
        "usage",
        f"First life of {battery}",
        battery=battery,
        usage=usage,
        bms=BmsReadings.gather(battery).claims(),
        plots=shown({"C-rates": plots.usage} | plots.OF_ITS_LOGS, {"usage": usage}),
        trips=Paginator(usage_trips(inputs), TRIPS_A_PAGE).get_page(request.GET.get("page")),
    )
