"""Whether the site's own 0.2C tests bear out the two-stage test for a battery's type."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from estimation.messages import Message
from estimation.wording import CapacityWarning
from grading.decision.findings import Figures, Finding, Hold
from grading.decision.rules import Rules
from grading.evidence.base import Case, Evidence
from grading.evidence.ladder_wording import TwoStageVerification

if TYPE_CHECKING:
    from grading.models import Battery

CONFIRMED, REFUTED = "confirmed", "refuted"


@dataclass(frozen=True)
class TwoStageMethod(Evidence):
    # None while it is unproven.
    two_stage_method: str | None = None

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        from grading.services.confirmations import confirmation_of

        return cls(confirmation_of(battery.type).verdict if battery.may_have("measurements") else None)

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        if case.analysis and case.analysis.first_stage_c_rate:
            yield Figures("two_stage_method", self.two_stage_method or "unproven")
            if self.two_stage_method == REFUTED:
                yield Hold(TwoStageVerification.REFUTED(), TwoStageVerification.TEST_SLOWLY())

    def reworded(self, warning: Message) -> Message:
        """Replaces the analysis's warning that the method is unproven, once the site has confirmed it."""
        confirmed = self.two_stage_method == CONFIRMED and warning.code == CapacityWarning.TWO_STAGE.code
        return TwoStageVerification.CONFIRMED(**warning.values) if confirmed else warning
