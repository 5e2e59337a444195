"""Why a pack's BMS cannot be read, or cannot guard a test."""

from estimation.messages import Wording


class BmsProblem(Wording):
    NO_ANSWER = (
        "No {make} answers. Check the make, the CAN wires and their termination, and that the BMS has 12 V and is "
        "awake."
    )
    NO_REPLY = "The BMS gave no complete reply to {request}."
    STALE = "The BMS took more than {seconds:g} s to reply, so its first values were stale."
    OTHER_TESTER = "Another tester is asking this BMS, and the replies would be mixed up. Disconnect it."
    NO_SINGLE_CELLS = "The BMS of a {make} gives no single cells to a read request, so it cannot stand in for taps."
    NO_TEMPERATURE = "The BMS gave no temperature."
    SENSOR_LOST = "One of the BMS's temperature sensors no longer gives a reading, and it may be the hottest."
    CELL_UNREAD = "The BMS gave no reading for cell {cell}."
    CELL_COUNT = "The BMS gave {read} cells, and the battery's type has {series}."
    STATION_AWAY = "The station did not read the BMS within {seconds} s. Check that it is running."
