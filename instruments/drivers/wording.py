"""Why a driver refuses a test before it starts."""

from estimation.messages import Wording


class DriverRefusal(Wording):
    TAPS_VOLTAGE = "The test needs {needed_v:g} V and the logger's {card} takes {highest_v:g} V."
    EMPTY_SLOT = "The logger's slot {slot} is empty."
    UNFIT_CARD = "The logger's slot {slot} holds a {card}. Cell taps need one of {cards}."
    RANGE_UNKNOWN = "The cycler cannot be switched on until the battery's highest voltage is known."
