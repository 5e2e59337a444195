from django.apps import AppConfig


class InstrumentsConfig(AppConfig):
    name = "instruments"

    def ready(self) -> None:
        from grading.services.assessments import assessed
        from grading.services.cyclers import register_directory
        from instruments.services.cyclers import cyclers_named
        from instruments.services.triage import triage

        assessed.connect(triage)
        register_directory(cyclers_named)
