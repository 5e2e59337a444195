from django.apps import AppConfig
from django.db.models.signals import post_migrate


class GradingConfig(AppConfig):
    name = "grading"

    def ready(self) -> None:
        from grading.roles import create_role_groups
        from grading.services import assessments, batteries, disassembly, reviews, revisions

        post_migrate.connect(create_role_groups, sender=self)
        assessments.assessed.connect(reviews.follow_assessment)
        assessments.assessed.connect(revisions.follow_peer_assessment)
        batteries.status_changed.connect(reviews.follow_status)
        batteries.status_changed.connect(disassembly.assess_parts)
