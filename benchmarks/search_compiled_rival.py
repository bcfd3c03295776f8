"""The strong rival: SciPy's SLSQP on a compiled model with analytic gradients, from many starts.

Lengths are in wavelengths. Nothing here shares code with the model under test.
"""

import numba
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.special import sici

from benchmarks.search_rivals import SELF_IMPEDANCE, SLSQP_STARTS

DB = 10 / np.log(10)
PITCH, OHMS = 1e-3, 400.0  # of the spline; of a unit of a reactance's variable


def _spline():
    d = np.maximum(np.arange(0, 5, PITCH), 1e-5)
    slant = np.hypot(d, 0.5)
    si, ci = sici(2 * np.pi * np.array([d, slant + 0.5, slant - 0.5]))
    return CubicSpline(np.arange(0, 5, PITCH), [60, -30, -30] @ (ci - 1j * si)).c.T.copy()


SPLINE = _spline()


@numba.njit(cache=True, fastmath=True)
def gains(x, loads, paths, owners, spline):
    """Each channel's gain, then realised gain less gain, in dB; and their slopes by x."""
    n, count = len(loads) + 1, owners[-1] + 1
    p = np.zeros((n, 2))
    p[1:] = x[: 2 * n - 2].reshape(-1, 2)
    z, dz = np.full((n, n), SELF_IMPEDANCE), np.zeros((n, n), np.complex128)
    for a in range(n):
        for b in range(a):
            d = min(np.hypot(p[a, 0] - p[b, 0], p[a, 1] - p[b, 1]) + 1e-12, 4.99)
            c, t = spline[int(d / PITCH)], d - int(d / PITCH) * PITCH
            z[a, b] = z[b, a] = ((c[0] * t + c[1]) * t + c[2]) * t + c[3]
            dz[a, b] = dz[b, a] = ((3 * c[0] * t + 2 * c[1]) * t + c[2]) / d
        if a:
            z[a, a] += loads[a - 1]
    y = np.linalg.inv(z)
    i = y[:, 0].copy()  # for one volt at the feed
    di = np.zeros((3 * n - 3, n), np.complex128)
    for a in range(1, n):
        for m in range(n):
            di[2 * n - 3 + a, m] = -1j * OHMS * y[m, a] * i[a]
            for b in range(n):
                both = dz[a, b] * (y[m, a] * i[b] + y[m, b] * i[a])
                for axis in range(2):
                    di[2 * a - 2 + axis, m] -= both * (p[a, axis] - p[b, axis])
    power, dpower = i[0].real, di[:, 0].real.copy()
    for a in range(1, n):
        power -= loads[a - 1].real * abs(i[a]) ** 2
        for k in range(len(di)):
            dpower[k] -= 2 * loads[a - 1].real * (i[a].conjugate() * di[k, a]).real
    field, dfield = np.zeros(count, np.complex128), np.zeros((count, len(di)), np.complex128)
    for path in range(len(paths)):
        own, u = owners[path], paths[path]
        for a in range(n):
            phase = 2 * np.pi * (p[a, 0] * u[0] + p[a, 1] * u[1])
            h = complex(u[2], u[3]) * complex(np.cos(phase), np.sin(phase))
            field[own] += h * i[a]
            for k in range(len(di)):
                dfield[own, k] += h * di[k, a]
            for axis in range(2 if a else 0):
                dfield[own, 2 * a - 2 + axis] += 2j * np.pi * u[axis] * h * i[a]
    values, slopes = np.empty(count + 1), np.empty((count + 1, len(di)))
    values[count] = np.log(200 * power / abs(1 + 50 * i[0]) ** 2)
    for own in range(count):
        values[own] = np.log(SELF_IMPEDANCE.real * abs(field[own]) ** 2 / power + 1e-30)
    for k in range(len(di)):
        slopes[count, k] = dpower[k] / power - (100 * di[k, 0] / (1 + 50 * i[0])).real
        for own in range(count):
            slopes[own, k] = 2 * (dfield[own, k] / (field[own] + 1e-30)).real - dpower[k] / power
    return DB * values, DB * slopes


@numba.njit(cache=True, fastmath=True)
def spacings(x, couplers):
    """All distances between the wires, and their slopes by x."""
    d = np.empty(couplers * (couplers + 1) // 2)
    slopes, row = np.zeros((len(d), len(x))), 0
    for a in range(couplers):
        for b in range(-1, a):
            dx = x[2 * a] - (x[2 * b] if b >= 0 else 0.0)
            dy = x[2 * a + 1] - (x[2 * b + 1] if b >= 0 else 0.0)
            d[row] = np.hypot(dx, dy) + 1e-12
            slopes[row, 2 * a], slopes[row, 2 * a + 1] = dx / d[row], dy / d[row]
            if b >= 0:
                slopes[row, 2 * b], slopes[row, 2 * b + 1] = -dx / d[row], -dy / d[row]
            row += 1
    return d, slopes


def multistart(problem, channels, terms, starts, seed):
    """The best least term, where `terms` maps the values and slopes of `gains` to its own."""
    count, wavelength = problem.twin.couplers, problem.twin.wavelength
    half = problem.constraints.reach[0].corners.max() / wavelength
    spacing = problem.constraints.min_spacing / wavelength
    bounds = [(-half, half)] * (2 * count)
    bounds += [np.divide(problem.reactance, OHMS)] * count if problem.reactance else []
    size, (low, high) = len(bounds), np.transpose(bounds)
    azimuths = np.concatenate([channel.azimuths for channel in channels])
    amplitudes = np.concatenate([channel.gains for channel in channels])
    paths = np.stack([np.cos(azimuths), np.sin(azimuths), amplitudes.real, amplitudes.imag], axis=1)
    owners = np.repeat(np.arange(len(channels)), [len(channel.gains) for channel in channels])

    def score(x):
        free = problem.reactance is not None
        loads = problem.loads.real + 1j * OHMS * x[2 * count : size] if free else problem.loads
        values, slopes = terms(*gains(x, loads, paths, owners, SPLINE))
        return values, slopes[:, :size]

    def loss(x):
        values, slopes = score(x)
        return -values[0], -slopes[0]

    apart = {
        "type": "ineq",
        "fun": lambda x: spacings(x, count)[0] - spacing,
        "jac": lambda x: spacings(x, count)[1],
    }
    # With several terms, one more variable lies below them all and is maximised.
    below = {
        "type": "ineq",
        "fun": lambda x: score(x)[0] - x[-1],
        "jac": lambda x: np.pad(score(x)[1], ((0, 0), (0, 1)), constant_values=-1),
    }
    down = -np.eye(size + 1)[-1]
    rng, best, how = np.random.default_rng(seed), -np.inf, {"jac": True, "method": "SLSQP"}
    for _ in range(starts):
        while apart["fun"](x := rng.uniform(low, high)).min() < 0:
            pass
        if len(first := score(x)[0]) == 1:
            x = minimize(loss, x, bounds=bounds, constraints=apart, **how).x
        else:
            x, wider = np.append(x, first.min()), [*bounds, (None, None)]
            x = minimize(
                lambda x: (-x[-1], down), x, bounds=wider, constraints=[apart, below], **how
            ).x
        if apart["fun"](x).min() > -1e-6:
            best = max(best, score(x)[0].min())
    return best


def slsqp(problem, seed):
    """The gain from as many starts as the rival with finite differences gets."""
    return multistart(problem, [problem.channel], lambda v, s: (v[:1], s[:1]), SLSQP_STARTS, seed)
