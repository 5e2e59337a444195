"""The battery page's views under their released names."""

from cellgrade.console.pages.battery import action as battery_action
from cellgrade.console.pages.battery import page as battery_page

__all__ = ["battery_action", "battery_page"]
