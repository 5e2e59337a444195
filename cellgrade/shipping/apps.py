from django.apps import AppConfig


class ShippingConfig(AppConfig):
    name = "cellgrade.shipping"

    def ready(self) -> None:
        from cellgrade.shipping import returns
        from grading.services.batteries import changing_by_hand, status_changed

        status_changed.connect(returns.follow_status)
        changing_by_hand.connect(returns.status_warnings)
