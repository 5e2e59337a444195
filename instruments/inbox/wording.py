"""What became of a file, or why it waits."""

from estimation.messages import Wording


class InboxNote(Wording):
    STORED = "Stored for {battery}."
    ENDED_JOB = "Stored for {battery}, which ends its job on {channel}."
    OLDER_THAN_JOB = "Stored for {battery}. It dates from before the scan onto {channel}, so that job goes on."
    REPEAT = "{battery} has this test already, as {name}."
    REPLACED = "Replaced by {name}."
    DISMISSED = "Dismissed by {who}."
    JOB_DONE = "Finished: its export {name} has arrived."


class InboxHold(Wording):
    REFUSED = "{problem}"
    FAULT = "The site failed while reading it. Its log has details."
    TOO_LARGE = (
        "At {size_mb:,.0f} MB it is too large to send, and lies only on the cycler's PC. Compress it there as a zip "
        "file, or export fewer rows."
    )
    NO_BATTERY = "Neither its name nor its header gives a registered serial, or a channel with a battery scanned on."
    PART_OF_SERIAL = "It names {text}, which may be another serial than {battery}."
    SEVERAL = "It fits several batteries: {batteries}."
    OTHER_ON_CHANNEL = "It names {battery}, but {other} is scanned onto {channel}."
    STRANGER_ON_CHANNEL = "It names {text}, which is not registered, but {battery} is scanned onto {channel}."
    BEFORE_SCAN = "It names {channel}, but dates from before {battery} was scanned onto it."
    AFTER_ABORT = (
        "It names {channel}, but its test lasted longer than {battery} has been on it. It may be that of {earlier}, "
        "whose job there ended without a file."
    )
    OF_ANOTHER = "This very test is stored for {owner}, as {name}. If it is that of {battery}, void it there first."
    VOIDED = "An earlier export of this test was voided for {battery}: {why}"
    NOT_IN_STOCK = "{battery} is {status}, so no test is added to it unasked."
    MID_DISCHARGE = "It ends in the middle of a discharge, at {voltage_v:.3f} V. Export it again once it has ended."
    MID_ROW = "It ends in the middle of a row, so it was not written to its end. Export it again."
    BETWEEN_DISCHARGES = (
        "It ends with the battery charged again after discharges at {found} rates, so more may follow. Export it again "
        "once the test has ended, or store it if this is all."
    )
    FEWER_RATES = (
        "It has discharges at {found} of the {usual} rates in the last test of its type. Export it again once the test "
        "has ended, or store it if this is all."
    )
    TOO_FEW_DISCHARGES = (
        "The {procedure} test of {battery} is not complete in it: full discharges {found} of {expected}. "
        "Export it again when it has ended."
    )
