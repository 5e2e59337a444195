"""State of charge along one of a battery's measurements."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from cellgrade.console.plots import shown
from estimation.soc.estimate import METHODS
from grading.admin.base import actor_of, read_only_view, shows_errors
from grading.models import Measurement
from grading.rendering import render_page
from grading.services.soc import soc_of_measurement
from reports.plots.battery import soc


@read_only_view
@shows_errors
def page(request: HttpRequest, pk: int) -> HttpResponse:
    measurement, method = get_object_or_404(Measurement, pk=pk), request.GET.get("method", "auto")
    found = soc_of_measurement(measurement=measurement, method=method, actor=actor_of(request))
    context = {"measurement": measurement, "found": found.result(), "methods": METHODS, "method": method}
    plots = shown({"State of charge": soc}, found.estimate.columns())
    return render_page(request, "soc", f"State of charge of {measurement.battery}", plots=plots, **context)
