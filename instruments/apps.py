from django.apps import AppConfig


class InstrumentsConfig(AppConfig):
    name = "instruments"

    def ready(self) -> None:
        from grading.services.assessments import assessed
        from instruments.services.triage import triage

        assessed.connect(triage)
