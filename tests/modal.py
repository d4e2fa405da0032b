"""Linear problems on an interval, solved exactly in time: Laplace inversion of the mesh's modes.

The matrices are written out here, so nothing but the mesh is shared with the solver.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg

# A parabola round the negative axis (Weideman and Trefethen, 2007); the error is about 1e-13.
_COUNT = 18
_ROOTS = 1 + 1j * (np.arange(_COUNT) + 0.5) * 3 / _COUNT
_NODES = np.pi * _COUNT / 12 * _ROOTS**2
_WEIGHTS = np.exp(_NODES) * _ROOTS / 2


def invert(transform, t):
    """`transform` takes a column of s to a row of values for each."""
    return (_WEIGHTS @ transform(_NODES[:, None] / t)).real / t if t > 0 else 0.0


class Factor:
    """A function g(t): its `text`, and `response(G, t)` of a system with transfer function G."""

    def __init__(self, kind="constant", a=0.0, b=0.0):
        self.kind, self.a, self.b = kind, a, b
        self.text = {
            "constant": "1",
            "power": f"(t / {a!r})^{b!r}",
            "decay": f"exp(-t / {a!r})",
            "sine": f"sin({a!r} * t)",
            "pulse": f"({a!r} < t <= {b!r})",
            "ramp": f"min(t / {a!r}, 1)",
            "peak": f"exp(-((t - {a!r}) / {b!r})^2)",
        }[kind]

    def value(self, t):
        return self._value_and_slope(t)[0]

    def slope(self, t):
        return self._value_and_slope(t)[1]

    def _value_and_slope(self, t):
        kind, a, b = self.kind, self.a, self.b
        if kind == "power":
            return (t / a) ** b, b / a * (t / a) ** (b - 1)
        if kind == "decay":
            return math.exp(-t / a), -math.exp(-t / a) / a
        if kind == "sine":
            return math.sin(a * t), a * math.cos(a * t)
        if kind == "ramp":
            return min(t / a, 1), (t <= a) / a
        if kind == "peak":
            height = math.exp(-(((t - a) / b) ** 2))
            return height, -2 * (t - a) / b**2 * height
        return float(kind == "constant" or a < t <= b), 0.0

    def response(self, system, t):
        kind, a, b = self.kind, self.a, self.b

        def step(age):
            return invert(lambda s: system(s) / s, age)

        if kind == "constant":
            return step(t)
        if kind == "power":
            return invert(lambda s: system(s) * math.gamma(1 + b) / s / (a * s) ** b, t)
        if kind == "decay":
            return invert(lambda s: system(s) / (s + 1 / a), t)
        if kind == "sine":  # the poles at +-i a are taken out first
            at_pole = system(np.array([[1j * a]]))[0]
            periodic = (at_pole * np.exp(1j * a * t)).imag
            return periodic + invert(
                lambda s: (a * (system(s) - at_pole.real) - s * at_pole.imag) / (s**2 + a**2), t
            )
        # Long after a short event, a difference of two responses would cancel.
        if kind == "pulse":
            if t > 20 * b - 19 * a:
                return invert(lambda s: -system(s) * np.expm1((a - b) * s) / s, t - a)
            return step(t - a) - step(t - b)
        if kind == "ramp":
            if t > 20 * a:
                return invert(lambda s: -system(s) * np.expm1(-a * s) / (a * s**2), t)
            first, second = (invert(lambda s: system(s) / (a * s**2), age) for age in (t, t - a))
            return first - second
        if t > a + 40 * b:
            return invert(lambda s: system(s) * b * np.pi**0.5 * np.exp((b * s / 2) ** 2), t - a)
        # Duhamel's integral, by a double exponential rule.
        low, high = max(t - a - 7 * b, 0.0), t - a + 7 * b
        if high <= 0:
            return 0.0
        k = np.arange(-220, 221) / 64
        shares = 1 / (1 + np.exp(-np.pi * np.sinh(k)))
        weights = (high - low) * np.pi * np.cosh(k) * shares * shares[::-1] / 64
        ages = low + (high - low) * shares
        z = (t - a - np.append(ages, 0.0)) / b
        *slopes, now = -2 * z / b * np.exp(-(z**2))
        # Near alpha = 1 the response to a step begins with a spike that no rule would see.
        now *= low == 0
        rest = weights * (np.array(slopes) - now)
        ramp = invert(lambda s: system(s) / s**2, high)
        return now * ramp + sum(w * step(age) for w, age in zip(rest, ages, strict=True))


@dataclass
class Problem:
    """On [0, 1]. `initial` and `source` are (height, from, to), an end (kind, height, factor)."""

    end: float
    rows: list
    orders: tuple = (0.5,)
    capacities: tuple = (1.0,)
    tempering: float = 0.0
    cells: int = 32
    diffusivities: tuple = (1.0, 1.0)
    velocity: float = 0.0
    decay: float = 0.0
    transfer: float = 3.0
    initial: tuple = (1.0, 0.0, 0.5)
    source: tuple = (0.0, 0.0, 1.0)
    source_factor: Factor = field(default_factory=Factor)
    ends: tuple = (("value", 0.0, Factor()), ("inflow", 0.0, Factor()))

    def tables(self):
        def patch(height, low, high):
            return f"{height!r} * ({low!r} < x < {high!r})"

        equation = {"alpha": list(self.orders), "capacity": list(self.capacities)}
        equation["diffusivity"] = "where(x < 0.5, {!r}, {!r})".format(*self.diffusivities)
        equation["initial"] = patch(*self.initial)
        equation["source"] = f"{patch(*self.source)} * {self.source_factor.text}"
        equation["velocity"] = self.velocity or None
        equation["reaction"] = f"-{self.decay!r} * u" if self.decay else None
        equation["tempering"] = self.tempering or None
        boundary = {}
        for name, (kind, height, factor) in zip(("xmin", "xmax"), self.ends, strict=True):
            boundary[name] = {kind: f"{height!r} * {factor.text}"}
            if kind == "ambient":
                boundary[name]["transfer"] = self.transfer
        return {
            "domain": {"shape": "interval", "cells": self.cells},
            "equation": equation,
            "boundary": boundary,
            "time": {"end": self.end},
            "output": {"rows": list(self.rows), "probes": {"p": 0.25}, "snapshots": 0},
        }

    def exact(self):
        """The columns at `rows`."""
        n, h = self.cells + 1, 1 / self.cells
        mass, stiffness = np.zeros((2, n, n))
        for cell in range(self.cells):
            block = np.s_[cell : cell + 2, cell : cell + 2]
            diffusivity = self.diffusivities[(cell + 0.5) * h > 0.5]
            mass[block] += h / 6 * np.array([[2, 1], [1, 2]])
            stiffness[block] += diffusivity / h * np.array([[1, -1], [-1, 1]])
            stiffness[block] += self.velocity / 2 * np.array([[-1, 1], [-1, 1]])
        stiffness += self.decay * mass
        kinds, nodes = [kind for kind, *_ in self.ends], [0, n - 1]
        for kind, node in zip(kinds, nodes, strict=True):
            stiffness[node, node] += self.transfer * (kind == "ambient")
        free = np.ones(n, bool)
        free[nodes] = [kind != "value" for kind in kinds]
        inner = np.ix_(free, free)
        rates, modes = scipy.linalg.eig(stiffness[inner], mass[inner])
        if "value" not in kinds and "ambient" not in kinds and not self.decay:
            rates[np.abs(rates).argmin()] = 0
        to_modes = np.linalg.inv(mass[inner] @ modes)

        def patch(height, low, high):
            inside = np.array([low < (cell + 0.5) * h < high for cell in range(self.cells)])
            return height * h / 2 * (np.append(inside, 0) + np.append(0, inside))

        # At order 1 a boundary layer fills by a delta in time, whose inversion is only noise.
        sudden = sum(c for c, a in zip(self.capacities, self.orders, strict=True) if a == 1)
        nothing = np.zeros(n)

        def layer(data=nothing, lift=nothing, **_):
            """The modes at t = 0, and what each fixed end takes in at once."""
            left = data - mass @ lift
            first = to_modes @ left[free]
            return first, ((left - mass[:, free] @ modes @ first) * ~free)[nodes].real

        def system(s, data=nothing, load=nothing, lift=nothing, supplied=(0.0, 0.0)):
            """For a unit impulse: the nodal values, each flux less that delta, and each amount."""
            symbols = [(s + self.tempering) ** a - self.tempering**a for a in self.orders]
            terms = list(zip(self.capacities, symbols, self.orders, strict=True))
            gradual = sum((c * each for c, each, a in terms if a < 1), 0 * s)
            symbol = gradual + sudden * s
            first, jumps = layer(data, lift)
            force = to_modes @ (load - stiffness @ lift)[free]
            u = np.zeros((len(s), n), complex) + lift
            u[:, free] = ((force + symbol * first) / (symbol + rates)) @ modes.T
            change = (symbol * (force - rates * first) / (symbol + rates)) @ modes.T
            unbalanced = load - change @ mass[free] - u @ stiffness.T
            flux = u[:, nodes] * [-self.velocity, self.velocity] - supplied + gradual * jumps
            for side, (kind, node) in enumerate(zip(kinds, nodes, strict=True)):
                if kind == "value":
                    flux[:, side] += unbalanced[:, node]
                flux[:, side] += self.transfer * u[:, node] * (kind == "ambient")
            return np.hstack((u, flux, (flux + sudden * s * jumps) / symbols[0]))

        inputs = [(Factor(), {"data": patch(*self.initial)})]
        if self.source[0]:
            inputs.append((self.source_factor, {"load": patch(*self.source)}))
        for side, (kind, height, factor) in enumerate(self.ends):
            vector = height * np.eye(n)[nodes[side]] * (self.transfer if kind == "ambient" else 1)
            given = (
                {"lift": vector} if kind == "value" else {"load": vector, "supplied": vector[nodes]}
            )
            if height:
                inputs.append((factor, given))
        table = np.array(
            [
                sum(g.response(lambda s, given=given: system(s, **given), t) for g, given in inputs)
                for t in self.rows
            ]
        )
        for g, given in inputs:
            table[:, n : n + 2] += sudden * np.outer(
                list(map(g.slope, self.rows)), layer(**given)[1]
            )
        u = table[:, :n]
        columns = {"mass": u @ mass.sum(axis=0), "l2_norm": np.sqrt(((u @ mass) * u).sum(axis=1))}
        columns["probe_p"] = u[:, self.cells // 4]
        names = ["flux_xmin", "flux_xmax", "released_xmin", "released_xmax"]
        columns |= dict(
            zip(names[: 4 if len(self.orders) == 1 else 2], table[:, n:].T, strict=False)
        )
        # A flux is negligible beside what moves within the body, or a tenth of what a source adds.
        moved = np.abs(u @ stiffness.T)[:, free].sum(axis=1)
        factors = np.abs([self.source_factor.value(t) for t in self.rows])
        return columns, np.maximum(moved, 0.1 * factors * np.abs(patch(*self.source)).sum())


def errors(problem, series, *, floor=1e-4):
    """Each column's error at each row, over the size of its kind as the manual defines it."""
    exact, moved = problem.exact()
    assert series["t"][1:].tolist() == list(problem.rows)
    kinds = {"values": ["l2_norm", "probe_p"], "fluxes": [], "amounts": ["mass"]}
    kinds["fluxes"] += [name for name in exact if name.startswith("flux")]
    kinds["amounts"] += [name for name in exact if name.startswith("released")]
    # No relative accuracy is promised for numbers that are negligible, nor has the inversion any.
    peak = max(exact["l2_norm"].max(), series["l2_norm"][0])
    slowest = sum(
        c * problem.end**-a for c, a in zip(problem.capacities, problem.orders, strict=True)
    )
    floors = {"values": 1e-6 * peak, "amounts": np.maximum(floor * exact["l2_norm"], 1e-6 * peak)}
    floors["fluxes"] = np.maximum(floor * moved, 1e-6 * peak * slowest)
    found = {}
    for kind, names in kinds.items():
        size = np.abs([exact[name] for name in names]).max(axis=0)
        first = 0.0 if kind == "fluxes" else max(abs(series[name][0]) for name in names)
        size = np.maximum(size, 1e-3 * np.maximum(np.maximum.accumulate(size), first))
        size = np.maximum(size, floors[kind])
        found |= {name: np.abs(series[name][1:] - exact[name]) / size for name in names}
    return found


def random_problem(seed):
    """Orders, materials, data, boundaries, events and spans of time, all by chance."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(f"{10 ** rng.uniform(low, high):.4g}")

    def pick(*options):
        return options[rng.integers(len(options))]

    alpha = 1.0 if rng.random() < 0.15 else round(rng.uniform(0.05, 1), 2)
    orders, capacities = (alpha,), (spread(-0.5, 0.5),)
    if rng.random() < 0.2:
        orders, capacities = (alpha, round(rng.uniform(0.05, 1), 2)), (1.0, spread(-1, 1))
    end, decades = spread(-2, 3), pick(1, 3, 6, 6, 6, 9, 12)
    rows = [float(f"{t:.6g}") for t in end * np.geomspace(10.0**-decades, 1, 1 + 5 * decades)]

    def factor(chance):
        if rng.random() > chance:
            return Factor()
        when = float(f"{end * spread(-min(decades, 4), -0.2):.4g}")
        return pick(
            Factor("power", end, round(rng.uniform(0.1, 2), 2)),
            Factor("decay", when),
            Factor("sine", float(f"{spread(0, 1.5) / end:.4g}")),
            Factor("pulse", when, when * (1 + spread(-4, 0))),
            Factor("ramp", when),
            Factor("peak", when, when * spread(-4, -1)),
        )

    def patch(height):
        low, high = sorted(rng.choice(9, 2, replace=False).tolist())
        return height, low / 8, high / 8

    def side():
        return pick("value", "value", "inflow", "ambient"), pick(0.0, spread(-1, 1)), factor(0.4)

    diffusivity = spread(-2, 1)
    problem = Problem(
        end,
        rows,
        orders,
        capacities,
        cells=pick(16, 32, 64),
        diffusivities=(diffusivity, diffusivity * pick(1.0, spread(0, 2))),
        velocity=diffusivity * pick(0.0, 0.0, 0.0, spread(0, 1)),
        decay=pick(0.0, 0.0, 0.0, 0.0, spread(-1, 2)),
        transfer=spread(-1, 2),
        initial=patch(pick(0.0, 1.0, 1.0)),
        source=patch(pick(0.0, spread(-1, 1), -spread(-1, 1))),
        source_factor=factor(0.6),
        ends=(side(), side()),
    )
    if not (problem.initial[0] or problem.source[0]):
        problem.initial = patch(1.0)
    return problem
