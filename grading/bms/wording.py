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
    BAD_CHECKSUMS = "Broadcasts that failed their checksum were passed over: at least {count}."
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
    CAPACITIES_CONTRADICT = (
        "The BMS's lowest, mean and highest cell capacity are not in that order, so at least one of them is wrong. "
        "Read it again."
    )
    NOTHING_SOUND = "The BMS was heard, but gave no sound value."
    DRIVE_UNUSED = "The drive in this log was not added to the usage history. {cause}"


class BmsFinding(Wording):
    GATE = "Incoming cell voltages"
    CELL_OUTSIDE = "Its BMS read cell {cell} at {voltage_v:.3f} V, outside {low_v:.2f} to {high_v:.2f} V."
    SOME_CELL_OUTSIDE = "Its BMS read a cell at {voltage_v:.3f} V, outside {low_v:.2f} to {high_v:.2f} V."
    PERHAPS_TOO_LOW = (
        "Its BMS read a cell at {voltage_v:.3f} V, under load or within a step of the limit. Read it again at rest."
    )
    LOW_CELLS = "Its BMS read these cells well below the others: {cells}."
    UNREAD_CELLS = "Its BMS gave no reading for these cells, so their voltage is unchecked: {cells}."
    LOW_INSULATION = "Its BMS reports an insulation of only {kilohms:,.0f} kΩ."
    SEEMS_RESET = "Its BMS claims an SOH of {claimed:.0f} % after {cycles:,.0f} full cycles, so it may have been reset."
    CLAIMS_MORE = "Its BMS claims an SOH of {claimed:.0f} %, and {measured:.0f} % was measured. It may have been reset."
    CLAIMS_LESS = (
        "Its BMS claims an SOH of only {claimed:.0f} %, and {measured:.0f} % was measured. Check the rated capacity, "
        "and that this is the pack's own BMS."
    )


class ModuleNote(Wording):
    REPLACE_ONE = "Replace module {modules} of its {count}."
    REPLACE = "Replace modules {modules} of its {count}."
    INHERITED = "The test of {serial} estimates its SOH: {soh}."
    INHERITED_WEAK = "The test of {serial} found these of its cells weak: {cells}."
