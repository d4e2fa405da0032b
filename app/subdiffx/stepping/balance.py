"""The one formula of the uniform schemes, for the field, the fluxes and the released amounts."""

from collections.abc import Mapping

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.schemes import Rule, StepWeights
from subdiffx.stepping.history import History, SavedHistory


class Balance:
    """Steps sum_k D^alpha_k X_k = E, given a row of `contents` X_k for each order:

    sum_k sum_{j <= n} p_k[n - j] (X_k[j] - X_k[j-1])
        = (1 - theta) E[n] + theta E[n-1] + c[n] E[0]
    """

    def __init__(self, rule: Rule, contents: Floats, forcing: Floats, *, exact: bool) -> None:
        self.contents, self.forcing = contents, forcing
        self._first_forcing = forcing
        self._histories = [History(each, len(forcing), exact=exact) for each in rule.derivatives]

    def rhs(self, weights: StepWeights) -> Floats:
        """What sum_k leading_k X_k - (1 - theta) E has to equal at the next step."""
        rhs = weights.theta * self.forcing
        if weights.correction:
            rhs += weights.correction * self._first_forcing
        for order, history in enumerate(self._histories):
            rhs += weights.leading[order] * self.contents[order]
            rhs -= history.past()
        return rhs

    def commit(self, contents: Floats, forcing: Floats) -> None:
        for order, history in enumerate(self._histories):
            history.push(contents[order], self.contents[order])
        self.contents, self.forcing = contents, forcing

    def save(self, prefix: str, first: int = 0) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The histories' rows, and their ratios, by names that are numbered from `first`."""
        saved = list(enumerate((history.save() for history in self._histories), start=first))
        return (
            {f"{prefix}history{index}": each.rows for index, each in saved},
            {f"{prefix}ratios{index}": each.ratios for index, each in saved},
        )

    def restore(self, n: int, arrays: Mapping[str, Floats], prefix: str, first: int = 0) -> None:
        """Take up what `save` gave after step n. The caller sets `contents` and `forcing`."""
        for index, history in enumerate(self._histories, start=first):
            ratios, rows = (arrays[f"{prefix}{name}{index}"] for name in ("ratios", "history"))
            history.restore(SavedHistory(ratios, np.asarray(rows)), n)
