import pkgutil
from importlib import import_module

from django.contrib import admin
from django.urls import include, path
from django.views.generic import RedirectView
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerView
from rest_framework.negotiation import DefaultContentNegotiation
from rest_framework.routers import SimpleRouter

from cellgrade import refusals
from cellgrade.monitoring import health
from cellgrade.monitoring.metrics import MetricsView


def _api_router() -> SimpleRouter:
    router = SimpleRouter()
    for name in ("grading.api", "instruments.api", "reports.api", "cellgrade.integration.api"):
        for found in pkgutil.iter_modules(import_module(name).__path__, f"{name}."):
            module = import_module(found.name)
            if hasattr(module, "register"):
                module.register(router)
    return router


urlpatterns = [
    path("", RedirectView.as_view(pattern_name="admin:index"), name="root"),
    path("admin/", include("cellgrade.console.urls")),
    path("admin/", admin.site.urls),
    path(
        "api/v1/schema/", SpectacularAPIView.as_view(content_negotiation_class=DefaultContentNegotiation), name="schema"
    ),
    path("api/v1/docs/", SpectacularSwaggerView.as_view(), name="api-docs"),
    path("api/v1/", include(_api_router().urls)),
    path("health/", health.alive, name="health"),
    path("ready/", health.ready, name="ready"),
    path("metrics/", MetricsView.as_view(), name="metrics"),
    path("", include("reports.urls")),
]
handler400, handler403 = refusals.bad_request, refusals.forbidden
handler404, handler500 = refusals.not_found, refusals.server_error
