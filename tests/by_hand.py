"""The schemes on the unit interval, written out with dense matrices and nothing of ours."""

import mpmath
import numpy as np
import scipy.linalg


def matrices(cells):
    """Mass and stiffness of the interior nodes."""
    unit = np.eye(cells - 1)
    neighbours = np.eye(cells - 1, k=1) + np.eye(cells - 1, k=-1)
    return (4 * unit + neighbours) / (6 * cells), (2 * unit - neighbours) * cells


def left_half_load(cells):
    """The load of the function that is 1 for x <= 1/2."""
    nodes = np.arange(1, cells)
    return (1 + np.sign(cells // 2 - nodes)) / (2 * cells)


def mittag_leffler(z, a, b=1):
    """E_{a,b}(z) for z <= 0, by inverting its Laplace transform."""
    return float(mpmath.invertlaplace(lambda s: s ** (a - b) / (s**a - z), 1, method="talbot"))


def exact_in_time(cells, alpha, *, initial=0, source=0):
    """Interior values at t = 1 without time error, for data that are multiples of the left half."""
    mass, stiffness = matrices(cells)
    rates, modes = scipy.linalg.eigh(stiffness, mass)
    decay = np.array([mittag_leffler(-rate, alpha) for rate in rates])
    return modes @ (
        (initial * decay + source * (1 - decay) / rates) * (left_half_load(cells) @ modes)
    )


def symbol_weights(scheme, a, count):
    if scheme != "bdf2":
        return np.array([float((-1) ** j * mpmath.binomial(a, j)) for j in range(count)])
    # From f' g = a f g' for f = g^a.
    g, f = [1.5, -2.0, 0.5], [1.5**a]
    for n in range(1, count):
        f.append(sum(((a + 1) * k - n) * g[k] * f[n - k] for k in (1, 2) if k <= n) / (n * g[0]))
    return np.array(f)


def l1_weights(a, j):
    """p_j and q_j over Gamma(2 - a), in enough digits to survive their cancellation."""
    with mpmath.workdps(60):
        a = mpmath.mpf(a)

        def power(base, exponent):
            return mpmath.mpf(base) ** exponent if base else 0

        p = power(j + 1, 1 - a) - power(j, 1 - a)
        q = (power(j + 1, 2 - a) - power(j, 2 - a)) / (2 - a)
        q -= (power(j + 1, 1 - a) + power(j, 1 - a)) / 2
        return float(p / mpmath.gamma(2 - a)), float(q / mpmath.gamma(2 - a))


def three_line_cn(cells, a, steps, v, load):
    """The corrected Crank-Nicolson scheme as Jin, Li and Zhou state it, up to t = 1."""
    mass, k = matrices(cells)
    w = steps**a * symbol_weights("cn", a, steps + 1)
    f = [load(n / steps) for n in range(steps + 1)]
    u = [v]
    for n in range(1, steps + 1):
        if n == 1:
            rhs = (1 - a / 2) * (f[1] + f[0] / 2) - (1 / 2 - a / 4) * k @ v
        elif n == 2:
            rhs = (
                (1 - a / 2) * f[2] + a / 2 * f[1] + a / 4 * f[0] - a / 2 * k @ u[1] - a / 4 * k @ v
            )
        else:
            rhs = (1 - a / 2) * f[n] + a / 2 * f[n - 1] - a / 2 * k @ u[n - 1]
        rhs = rhs + mass @ (w[0] * v - sum(w[n - j] * (u[j] - v) for j in range(n)))
        u.append(np.linalg.solve(w[0] * mass + (1 - a / 2) * k, rhs))
    return np.array(u)


def any_scheme(scheme, cells, a, steps, v, load):
    """Each scheme in W = U - v, up to t = 1."""
    mass, k = matrices(cells)
    theta = a / 2 if scheme.startswith("cn") else 0
    corrections = {
        "cn": [1 / 2 - 3 * a / 4, a / 4],
        "cn-3step": [1 - a, 3 * a / 4 - 1 / 2, -a / 4],
        "bdf2": [1 / 2],
    }.get(scheme, []) + [0] * steps
    w = symbol_weights(scheme, a, steps + 1)
    p, q = np.transpose([l1_weights(a, j) for j in range(steps)])

    def derivative(past):
        n = len(past) - 1
        if not scheme.startswith("l1"):
            return steps**a * w[n::-1] @ past
        increments = np.diff(past, axis=0)
        curvature = q[: n - 1][::-1] @ np.diff(increments, axis=0) if scheme == "l1-2" else 0
        return steps**a * (p[:n][::-1] @ increments + curvature)

    g = [load(n / steps) - k @ v for n in range(steps + 1)]
    past = np.zeros((steps + 1, cells - 1))
    for n in range(1, steps + 1):
        leading = derivative(np.eye(n + 1)[n])
        rhs = (1 - theta) * g[n] + theta * g[n - 1] + corrections[n - 1] * g[0]
        rhs -= mass @ derivative(past[: n + 1]) + theta * k @ past[n - 1]
        past[n] = np.linalg.solve(leading * mass + (1 - theta) * k, rhs)
    return past + v
