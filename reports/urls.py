from django.urls import path

from reports import views

app_name = "reports"
urlpatterns = [
    path("certificates/<int:pk>.pdf", views.download, name="download"),
    path("v/<slug:token>/", views.verify, name="verify"),
]
