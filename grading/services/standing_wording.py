"""Why a grade does not stand, or a battery may not be sold."""

from estimation.messages import Wording


class Doubt(Wording):
    """Why a grade, or a document that states it, cannot be relied on: the reasons in the list of grades in doubt.

    A doubt is found after an assessment was stored. A hold is part of an assessment, and keeps it provisional.
    """

    NOT_ASSESSED = "It has not been assessed."
    PROVISIONAL = "Its grade is not final."
    AWAITS_REVIEW = "Its grade has not been checked since the last change."
    CANNOT_JUDGE = "Its grade cannot be checked: {why}"

    TYPE_CHANGED = "Its type has changed since it was assessed: {what}."
    MISDESCRIBED = "The document no longer describes it: its {what} has changed."
    EVIDENCE_VOIDED = "Evidence that its grade rests on has been voided: {what}."
    TEST_REDATED = "Its test is now dated {tested_on}, not {stated_on}."
    OVERRIDE_LAPSED = "What {engineer} knew when overriding its grade has changed."
    WORSE_GRADE = "A fresh assessment gives grade {grade}. {why}"
    NOT_FOR_RECYCLING = "A fresh assessment no longer condemns it: it gives grade {grade}."
    NO_LONGER_FINAL = "The evidence no longer supports a final grade. {why}"
    SOH_FALLEN = "A fresh assessment gives a state of health of {soh_percent:.1f} %."
    USE_WITHDRAWN = "It is no longer held to suit this use: {uses}."
    TEST_TOO_OLD = "Its test of {tested_on} is more than {most_days} days old, so it needs a new one."
    SHIPPED_TOO_LATE = "Its test of {tested_on} was more than {most_days} days old when it was shipped."

    SET_ASIDE = "It has been {status}."
    TAKEN_APART = "It has been disassembled."
    RETURNED = "It came back on {returned_on}, and needs a new visual inspection and a new test."
    WHOLE_RECYCLED = "It was recycled as a part of {serial}."
    WHOLE_FAILED_INSPECTION = (
        "{serial}, which it was in, failed its visual inspection on {on}, so it needs a new one of its own."
    )
    WHOLE_REVOKED = (
        "The certificate of {serial}, which it was in, was revoked on {on}, so it needs a new visual inspection."
    )
    PART_RETURNED = "Its part {serial} came back without it."
    PART_GONE = "Its part {serial} is {status}."
    PART_IN_DOUBT = "The grade of its part {serial} does not stand. {why}"

    REVOKED = "{number} was revoked: {why} It takes an engineer's reissue to replace it."
    FLAGGED = "{number} is flagged: {why} Test it again, or have an engineer reissue it."
    DOCUMENT_UNSUPPORTED = "{number} is not supported. {why}"


class Bar(Wording):
    """Why a battery may not be sold, even if its grade stands."""

    FOR_RECYCLING = "Its grade is recycle."
    NOT_ON_THE_SHELF = "Its status is {status}."
    INSIDE_ANOTHER = "It is still part of a module or pack."
