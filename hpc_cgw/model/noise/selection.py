"""The TOAs that a noise term acts on, chosen by radio frequency and by a flag."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_cgw.constants import Floats

BACKEND = ""  # in place of a flag's name


@dataclass(frozen=True)
class Selection:
    """TOAs strictly between two radio frequencies (MHz), whose `flag` matches the whole of `pattern`."""

    above_mhz: float = 0.0
    below_mhz: float = math.inf
    flag: str = BACKEND
    pattern: str = ".*"

    def mask(self, radio_mhz: Floats, flags: Any) -> Any:
        """Whether each TOA is selected, given its radio frequency and its value of `flag`."""
        values, index = np.unique(flags, return_inverse=True)
        flagged = np.array([bool(re.fullmatch(self.pattern, value, re.S)) for value in values])[index]
        below = radio_mhz < self.below_mhz if self.below_mhz < math.inf else True
        return flagged & (radio_mhz > self.above_mhz) & below
