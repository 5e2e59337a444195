"""What is said about a BMS's log or reading."""

from estimation.messages import Wording


class BmsWarning(Wording):
    UNREADABLE_LINES = "Lines that are no CAN frame were passed over: {count}."
    DAMAGED_END = "The log is damaged after frame {count}, and was read up to there."
    BROKEN_REPLIES = "Replies with frames missing or garbled: {count}. What they lack is no reading."
    UNKNOWN_LAYOUT = (
        "Replies to {requests} had a length that this make's do not, and were not used. A BMS that is still waking "
        "sends such replies, and so does another make."
    )
    BAD_CHECKSUMS = "Broadcasts that failed their checksum were passed over: {count}."
    FOREIGN_BROADCAST = "Most frames with the ID {can_id} do not fit this make's BMS, so none of them was used."
    UNCONFIRMED = (
        "These values come from a broadcast without a checksum, and another make may use its ID. Make sure that the "
        "pack is a {make}."
    )
    BUSES_MERGED = "The BMS was heard on the buses {buses}, which agree and were taken as one pack."
    BUSES_DIFFER = "The buses {buses} seem to carry different packs. Only {used} was used; name a bus to read another."
    CELLS_WITHOUT_READING = "No reading for these cells: {cells}."
    CELLS_DO_NOT_ADD_UP = (
        "The {count} cells add up to {sum_v:.1f} V and the pack reads {pack_v:.1f} V. It has cells that were not "
        "read, or the load changed between the replies."
    )
    NOTHING_SOUND = "The BMS was heard, but gave no sound value."
