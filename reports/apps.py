from django.apps import AppConfig


class ReportsConfig(AppConfig):
    name = "reports"

    def ready(self) -> None:
        from grading.services.reviews import documents_doubted
        from reports.services import flag_doubted

        documents_doubted.connect(flag_doubted)
