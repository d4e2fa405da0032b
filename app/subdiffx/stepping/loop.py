"""The one time loop, for every scheme and engine.

With E = F - K U + reaction(U), step n solves

    sum over orders of  sum_{k <= n} p[n - k] M (U[k] - U[k-1])
        = (1 - theta) E[n] + theta E[n-1] + c[n] E[0]
"""

from collections.abc import Iterator, Sequence

from subdiffx.engines.engine import Engine, State
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.schemes import Rule
from subdiffx.stepping.history import History


def march(
    rule: Rule, engine: Engine, histories: Sequence[History], state: State, first_drive: Floats
) -> Iterator[State]:
    """Yield each state after `state`, with the histories brought up to it."""
    for n in range(state.n + 1, rule.steps + 1):
        leading = rule.leading(n)
        known = rule.theta * state.drive
        if n <= len(rule.corrections):
            known += rule.corrections[n - 1] * first_drive
        for order, history in enumerate(histories):
            known += leading[order] * state.stored[order]
            known -= history.past()

        try:
            previous, state = state, engine.solve(state, leading, known)
        except SolverError as error:
            raise SolverError(f"step {n} (t = {rule.time(n):.6g}): {error}") from error

        for order, history in enumerate(histories):
            history.push(state.stored[order], previous.stored[order])
        yield state
