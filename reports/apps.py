from django.apps import AppConfig


class ReportsConfig(AppConfig):
    name = "reports"

    def ready(self) -> None:
        from grading.services.assessments import assessed
        from reports.services import flag_if_adverse

        assessed.connect(flag_if_adverse)
