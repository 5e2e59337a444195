from django.contrib import admin
from django.urls import include, path
from django.views.generic import RedirectView
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerView
from rest_framework.negotiation import DefaultContentNegotiation

from cellgrade import refusals
from cellgrade.api_routes import router
from cellgrade.monitoring import health
from cellgrade.monitoring.metrics import MetricsView

urlpatterns = [
    path("", RedirectView.as_view(pattern_name="admin:index"), name="root"),
    path("admin/", include("cellgrade.console.urls")),
    path("admin/", admin.site.urls),
    path(
        "api/v1/schema/", SpectacularAPIView.as_view(content_negotiation_class=DefaultContentNegotiation), name="schema"
    ),
    path("api/v1/docs/", SpectacularSwaggerView.as_view(), name="api-docs"),
    path("api/v1/", include(router.urls)),
    path("health/", health.alive, name="health"),
    path("ready/", health.ready, name="ready"),
    path("metrics/", MetricsView.as_view(), name="metrics"),
    path("", include("reports.urls")),
]
handler400, handler403 = refusals.bad_request, refusals.forbidden
handler404, handler500 = refusals.not_found, refusals.server_error
