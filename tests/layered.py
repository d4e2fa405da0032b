"""A stack of uniform layers, solved exactly in the Laplace domain."""

from dataclasses import dataclass, field

import numpy as np

import subdiffx

_NODES = 22


@dataclass
class Stack:
    """Each end is a boundary table. Layer k lies between `edges` k and k + 1."""

    alpha: float
    edges: list
    diffusivity: list
    initial: list
    ends: dict
    decay: float = 0.0
    probes: dict = field(default_factory=dict)

    def case(self, time, rows=None, **domain):
        regions = {
            f"layer{k}": {"where": f"{low!r} < x < {high!r}", "diffusivity": d, "initial": u}
            for k, (low, high, d, u) in enumerate(
                zip(self.edges, self.edges[1:], self.diffusivity, self.initial, strict=False)
            )
        }
        return subdiffx.Case(
            domain={"shape": "interval", "bounds": [self.edges[0], self.edges[-1]], **domain},
            equation={"alpha": self.alpha, "reaction": f"-{self.decay!r} * u"},
            regions=regions,
            boundary=self.ends,
            time=time,
            output={"rows": rows, "probes": self.probes, "snapshots": 0, "plots": False},
        )

    def series(self, times):
        """By the fixed Talbot contour of Abate and Valko (2004)."""
        angles = np.pi * np.arange(1, _NODES) / _NODES
        cot = 1 / np.tan(angles)
        nodes = 0.4 * _NODES * np.append(1, angles * (cot + 1j))
        weights = 0.4 * np.exp(nodes) * np.append(0.5, 1 + 1j * (angles + (angles * cot - 1) * cot))
        rows = []
        for t in times:
            transforms = [self._transforms(node / t) for node in nodes]
            rows.append((weights @ [list(each.values()) for each in transforms]).real / t)
        return dict(zip(transforms[0], np.transpose(rows), strict=True))

    def _transforms(self, s):
        """In each layer u = level + a exp(-k (x - low)) + b exp(-k (high - x))."""
        d, widths, count = np.array(self.diffusivity), np.diff(self.edges), len(self.initial)
        rate = s**self.alpha + self.decay
        k, levels = np.sqrt(rate / d), s ** (self.alpha - 1) * np.array(self.initial) / rate

        def at(layer, x):
            """u and D u', as rows that multiply (a_0, b_0, a_1, ..., 1)."""
            waves = np.exp(-k[layer] * np.abs(x - np.array(self.edges[layer : layer + 2])))
            rows = np.zeros((2, 2 * count + 1), complex)
            rows[:, 2 * layer : 2 * layer + 2] = waves, d[layer] * k[layer] * waves * [-1, 1]
            rows[0, -1] = levels[layer]
            return rows

        one = np.eye(2 * count + 1)[-1]
        equations = [row for j, x in enumerate(self.edges[1:-1]) for row in at(j, x) - at(j + 1, x)]
        outflows = {}
        for name, layer, x, sign in (
            ("xmin", 0, self.edges[0], 1),
            ("xmax", count - 1, self.edges[-1], -1),
        ):
            (u, gradient), end = at(layer, x), self.ends[name]
            outflows[name] = sign * gradient
            if "value" in end:
                equations.append(u - end["value"] / s * one)
            else:
                leaving = end.get("transfer", 0) * u - end.get("inflow", 0) / s * one
                equations.append(sign * gradient - leaving)
        equations = np.array(equations)
        equations /= np.abs(equations[:, :-1]).max(axis=1, keepdims=True)
        solution = np.append(np.linalg.solve(equations[:, :-1], -equations[:, -1]), 1)
        pairs = solution[:-1].reshape(-1, 2).sum(axis=1)
        found = {"mass": levels @ widths - pairs @ (np.expm1(-k * widths) / k)}
        for name, x in self.probes.items():
            found[f"probe_{name}"] = at(np.searchsorted(self.edges, x) - 1, x)[0] @ solution
        for name, row in outflows.items():
            found[f"flux_{name}"] = row @ solution
            found[f"released_{name}"] = row @ solution / s**self.alpha
        return found

    def errors(self, series):
        """The absolute errors after t = 0, and the size of each number's kind in its row."""
        exact = self.series(series["t"][1:])
        values = series["l2_norm"][1:] / np.sqrt(self.edges[-1] - self.edges[0])
        kinds = {"mass": "released"} | {name: name.partition("_")[0] for name in list(exact)[1:]}
        sizes = {}
        for name, kind in kinds.items():
            alike = [np.abs(exact[other]) for other in exact if kinds[other] == kind]
            size = np.max([*alike, values] if kind == "probe" else alike, axis=0)
            start = 0 if kind == "flux" else abs(series[name][0])
            sizes[name] = np.maximum(size, 1e-3 * np.maximum.accumulate(np.maximum(size, start)))
        return {name: np.abs(series[name][1:] - exact[name]) for name in exact}, sizes

    def worst(self, series):
        errors, sizes = self.errors(series)
        return max((errors[name] / sizes[name]).max() for name in errors)


def random_stack(random):
    """Up to four layers, over four decades of thickness and of diffusivity."""
    count = random.integers(1, 5)
    length = 10 ** random.uniform(-4, 1)
    edges = np.append(0, np.cumsum(10 ** random.uniform(-3, 0, count))) * length
    ends = [{"value": 0}, {"value": 1}, {"inflow": 0}, {"transfer": 10 / length}]
    initial = random.uniform(0.1, 0.9, count) * (random.random(count) < 0.7)
    return Stack(
        alpha=float(random.choice([random.uniform(0.2, 1), 1.0], p=[0.8, 0.2])),
        edges=edges.tolist(),
        diffusivity=(edges[-1] ** 2 * 10 ** random.uniform(-4, 0, count)).tolist(),
        initial=[*initial[:-1].tolist(), 0.5],
        ends={"xmin": ends[random.integers(4)], "xmax": ends[random.integers(2)]},
        decay=float(random.random() < 0.25) * 10 ** random.uniform(-1, 3),
        probes={"p": float(edges[-1] * random.uniform(0.05, 0.95))},
    )
