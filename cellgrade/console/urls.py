from django.contrib import admin
from django.urls import path

from cellgrade.console import views

app_name = "console"
urlpatterns = [
    path("battery/<int:pk>/", admin.site.admin_view(views.battery_page), name="battery"),
    path("battery/<int:pk>/<slug:name>/", admin.site.admin_view(views.battery_action), name="battery-action"),
]
