"""The default family: a response of any distribution, which is estimated as a whole."""

from triogram._formula import ModelFrame
from triogram._gam.data import Outcome
from triogram._gam.families.base import Family, censored_outcome, remarks_on_censoring


class QuantileFamily(Family):
    """Any number, which may be `censored()`."""

    name = "quantile"

    def read(self, frame: ModelFrame) -> Outcome:
        """Return the response, with the side of each row if it is censored."""
        return censored_outcome(frame) if frame.parsed.is_censored else super().read(frame)

    def remarks(self, frame: ModelFrame) -> list[str]:
        """Count any censored rows."""
        return remarks_on_censoring(frame) if frame.parsed.is_censored else []
