"""What a fit leaves, in any regime."""

from dataclasses import dataclass, field
from typing import Any

from inverse_fem.arrays import Array
from inverse_fem.inversion.loop import Ending
from inverse_fem.inversion.regime import Conclusion
from inverse_fem.inversion.residuals import Discrepancy


@dataclass(frozen=True)
class Solution:
    conclusion: Conclusion
    ending: Ending
    iterations: int
    degrees_of_freedom: float
    discrepancy: Discrepancy
    details: dict[str, Array] = field(default_factory=dict)
    """Curves for the report: the residual by iteration, and the evidence against the priors' strength."""
    summary: dict[str, Any] = field(default_factory=dict)
    """Any further entries of the summary."""
    where: str = ""
    """The part of the run in which the fit did not converge, if it is only a part."""
