"""What `fit` prints."""

import math
import textwrap
import time
from collections.abc import Callable, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any

from subdiffx.cli.progress import duration

if TYPE_CHECKING:
    from subdiffx.fitting import GroupFit

_MOST_NAMED = 10
_QUIET_SECONDS = 10.0


def print_fit(summary: dict[str, Any], seconds: float) -> None:
    from subdiffx.fitting.plot import to_error

    outcome = "Converged" if summary["converged"] else "NOT converged"
    size = f"{summary['dofs']:,} unknowns, {summary['engine']} engine"
    print(f"{outcome} after {summary['solves']} solves in {duration(seconds)}: {size}.\n")
    rows = [("key", "value", "std. error", "95% interval")]
    for key, entry in summary["parameters"].items():
        value, error = entry["value"], entry["stderr"]
        interval = " to ".join(to_error(end, error) for end in entry["interval"])
        if error == math.inf:
            interval = "undetermined"
        remark = " (on a bound)" if entry["on_bound"] else ""
        rows.append((key, to_error(value, error), to_error(error, error), interval + remark))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "   ".join(map(str.ljust, row, widths)).rstrip())
    print()
    for first, second in combinations(summary["parameters"], 2):
        if math.isfinite(correlation := summary["correlations"][first][second]):
            print(f"Correlation of {first} and {second}: {correlation:.3f}")
    for name, curve in summary["curves"].items():
        print(f"Residual of {name}: {curve['rms_residual']:.3g} rms over {len(curve['t'])} points")
    if summary["reduced_chi_square"] is not None:
        print(f"Chi-square per degree of freedom: {summary['reduced_chi_square']:.3g}")
    for key, subject in (("finer_mesh", "A finer mesh"), ("finer_steps", "Shorter time steps")):
        if finer := summary[key]:
            shifts = ", ".join(f"{name} by {shift:+.2g}" for name, shift in finer["shifts"].items())
            print(f"{subject} would move {shifts}")
    if test := summary["anomalous"]:
        print(f"\n{textwrap.fill(test['verdict'], 100)}")
        others = {key: value for key, value in test.get("values_at_1", {}).items() if value != 1}
        if others:
            print(f"With alpha = 1: {', '.join(f'{k} = {v:.4g}' for k, v in others.items())}")
        print()


def group_counter() -> Callable[[int, int], None]:
    """Prints the groups done and the time left, at each tenth and every few seconds."""
    started = printed = time.monotonic()

    def show(done: int, total: int) -> None:
        nonlocal printed
        now = time.monotonic()
        if 10 * done // total > 10 * (done - 1) // total or now > printed + _QUIET_SECONDS:
            left = f", {duration((now - started) * (total - done) / done)} left"
            print(f"group {done}/{total}{left if done < total else ''}", flush=True)
            printed = now

    return show


def print_batch(fits: Mapping[str, "GroupFit"], seconds: float) -> None:
    converged = [one for one in fits.values() if one.converged]
    warned = sum(bool(one.warnings) for one in converged)
    print(
        f"{len(converged)} of {len(fits)} fits converged in {duration(seconds)}, "
        f"{warned} of them with warnings."
    )
    if tests := [test for one in converged if (test := one.summary["anomalous"])]:
        print(f"The data support alpha < 1 in {sum(bool(t['supported']) for t in tests)} of them.")
    others = {label: one for label, one in fits.items() if not one.converged}
    for label, one in list(others.items())[:_MOST_NAMED]:
        reason = "It did not converge." if one.summary else one.warnings[0]
        print(f"  {label!r}: {reason}")
    if len(others) > _MOST_NAMED:
        print(f"  and {len(others) - _MOST_NAMED} more")
