import pkgutil
from importlib import import_module

from django.contrib import admin
from django.urls import include, path
from django.views.generic import RedirectView
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerView
from rest_framework.routers import SimpleRouter


def _api_router() -> SimpleRouter:
    router = SimpleRouter()
    for name in ("grading.api", "instruments.api", "reports.api"):
        for found in pkgutil.iter_modules(import_module(name).__path__, f"{name}."):
            module = import_module(found.name)
            if hasattr(module, "register"):
                module.register(router)
    return router


urlpatterns = [
    path("", RedirectView.as_view(pattern_name="admin:index")),
    path("admin/", include("cellgrade.console.urls")),
    path("admin/", admin.site.urls),
    path("api/v1/schema/", SpectacularAPIView.as_view(), name="schema"),
    path("api/v1/docs/", SpectacularSwaggerView.as_view(), name="api-docs"),
    path("api/v1/", include(_api_router().urls)),
    path("", include("reports.urls")),
]
