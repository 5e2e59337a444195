from django.apps import AppConfig


class ReportsConfig(AppConfig):
    name = "reports"

    def ready(self) -> None:
        from grading.services.assessments import assessed
        from grading.services.batteries import set_aside
        from reports.services import flag_if_adverse, flag_set_aside

        assessed.connect(flag_if_adverse)
        set_aside.connect(flag_set_aside)
