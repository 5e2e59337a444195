"""What an assessment says on the ladder's rungs."""

from estimation.messages import Wording


class CurveEstimated(Wording):
    IN_ONE_GRADE = (
        "A short constant-current test puts its state of health at {soh_percent:.1f} % ({low:.1f} to {high:.1f}, at "
        "90 %), all of it within grade {grade}."
    )
    SPANS_GRADES = (
        "A short constant-current test puts its state of health at {soh_percent:.1f} % ({low:.1f} to {high:.1f}, at "
        "90 %), which spans grades {best} to {grade}."
    )
    BASIS = "Estimated from a short constant-current test by {model}, over the rated {rated_ah:g} Ah."


class LoneReading(Wording):
    DOUBT = "{label} of {milliohms:,.4g} mΩ would condemn it, but a bad contact reads high too."
    MAY_BE_COLD = (
        "{label} of {milliohms:,.4g} mΩ would condemn it, but no temperature was noted, and a cold battery reads high."
    )
    CONTRADICTED = "{label} of {milliohms:,.4g} mΩ would condemn it, but it has also read {lower_milliohms:,.4g} mΩ."
    MEASURE_AGAIN = "Clean the terminals, connect it afresh, and measure its resistance again, with its temperature."
    OTHER_METER = "Measure it with another meter or on another channel, or have an engineer void the wrong reading."
    RESTS_ON_TYPE = (
        "No capacity was measured, so the grade rests on its type's {label} of {milliohms:,.4g} mΩ when new. Check "
        "that the type is right before it is recycled."
    )


class ModelVerification(Wording, code_prefix="model_proof"):
    AWAITED = (
        "The screening model has yet to prove itself for this lot, station and fixture: its first {count} batteries "
        "there get a measured test."
    )
    CHECKS_AWAITED = "The screening model has yet to be checked for {day} ({conditions}) by a few measured batteries."
    SHIFTED = (
        "The screening model reads differently on {day} ({conditions}), so it must prove itself again on {count} "
        "measured batteries."
    )


class TwoStageVerification(Wording, code_prefix="two_stage_proof"):
    CONFIRMED = (
        "The discharge ran at {fast_c_rate:.2g}C to the cut-off, then on at {c_rate:.2g}C. Both count. The site's own "
        "0.2C tests have confirmed this method for the type. It understates the energy."
    )
    REFUTED = "The site's own 0.2C tests have shown that the two-stage test misreads this type."
    TEST_SLOWLY = "Give it the 0.2C capacity test."
