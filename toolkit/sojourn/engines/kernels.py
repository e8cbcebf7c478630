"""The cohort engine's two inner loops.

Draws are the last axis and the innermost loop: they fill the vector lanes, and never mix.
"""

import numpy as np

from sojourn._numerics.compiled import inlined, kernel
from sojourn._utils.arrays import Array

_LANES, _FEW_LANES = 64, 8
#: The nodes in a panel of the highest degree that `convolve` takes.
MAX_ROWS = 6


@kernel
def _add(out: Array, weight: float, values: Array) -> None:
    for d in range(len(out)):
        out[d] += weight * values[d]


@kernel
def _add_product(out: Array, weight: float, first: Array, second: Array) -> None:
    for d in range(len(out)):
        out[d] += weight * first[d] * second[d]


@kernel
def _solve(matrix: Array, right: Array, size: int) -> None:
    """Solve by Gaussian elimination, in place. Radau's matrices need no pivoting."""
    draws = right.shape[1]
    for k in range(size):
        pivot = matrix[k, k]
        for d in range(draws):
            pivot[d] = 1 / pivot[d]
        for i in range(k + 1, size):
            factor = matrix[i, k]
            for d in range(draws):
                factor[d] *= pivot[d]
            for j in range(k + 1, size):
                _add_product(matrix[i, j], -1.0, factor, matrix[k, j])
            _add_product(right[i], -1.0, factor, right[k])
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            _add_product(right[i], -1.0, matrix[i, j], right[j])
        for d in range(draws):
            right[i, d] *= matrix[i, i, d]


@kernel
def forward_flows(
    hazards: Array,
    sources: Array,
    targets: Array,
    blocks: Array,
    start: Array,
    widths: Array,
    rule: Array,
) -> Array:
    """Solve Kolmogorov's forward equations by Radau collocation, which is stable at any hazard.

    `hazards` is (transition, point, draw) and `start` is (state, draw). States are numbered block
    by block, and `blocks` holds the bounds; a target of -1 is out of this phase. Returns the share
    that has made each transition, (transition, node, draw).
    """
    transitions, points, draws = hazards.shape
    degree, states = len(rule), len(start)
    flows = np.zeros((transitions, points + 1, draws))
    for low in range(0, draws, _LANES):
        high = min(low + _LANES, draws)
        held = np.empty((states * degree, high - low))
        matrix = np.empty((states * degree, states * degree, high - low))
        gained = np.empty((transitions, degree, high - low))
        for row in range(states * degree):
            for d in range(low, high):
                held[row, d - low] = start[row // degree, d]
        for panel in range(len(widths)):
            at = panel * degree
            gained.fill(0)
            for b in range(len(blocks) - 1):
                first, last = blocks[b], blocks[b + 1]
                size = (last - first) * degree
                for i in range(size):
                    for j in range(size):
                        matrix[i, j].fill(i == j)
                for k in range(transitions):
                    source, target = (sources[k] - first) * degree, (targets[k] - first) * degree
                    if not 0 <= source < size:
                        continue
                    for j in range(degree):
                        hazard = hazards[k, at + j, low:high]
                        for i in range(degree):
                            weight = widths[panel] * rule[i, j]
                            _add(matrix[source + i, source + j], weight, hazard)
                            if 0 <= target < size:
                                _add(matrix[target + i, source + j], -weight, hazard)
                _solve(matrix, held[first * degree :], size)
                for k in range(transitions):
                    if not first <= sources[k] < last:
                        continue
                    for i in range(degree):
                        for j in range(degree):
                            _add_product(
                                gained[k, i],
                                widths[panel] * rule[i, j],
                                hazards[k, at + j, low:high],
                                held[sources[k] * degree + j],
                            )
                        if targets[k] >= last:
                            _add(held[targets[k] * degree + i], 1.0, gained[k, i])
                        total = flows[k, at + i + 1, low:high]
                        _add(total, 1.0, flows[k, at, low:high])
                        _add(total, 1.0, gained[k, i])
            for row in range(states * degree):
                end = held[row // degree * degree + degree - 1]
                for d in range(high - low):
                    held[row, d] = end[d]
    return flows


@inlined
def _polynomial(basis: Array, i: int, x: float) -> float:
    """Evaluate at x column i of a basis that is padded to six powers."""
    low = basis[0, i] + x * (basis[1, i] + x * basis[2, i])
    return low + x * x * x * (basis[3, i] + x * (basis[4, i] + x * basis[5, i]))


@kernel
def _add_rows(out: Array, weights: Array, rows: Array) -> None:
    """Add a weighted sum of up to six rows. One pass over the draws is much faster than six."""
    last = len(rows) - 1
    r0, r1, r2 = rows[0], rows[min(1, last)], rows[min(2, last)]
    r3, r4, r5 = rows[min(3, last)], rows[min(4, last)], rows[last]
    w0, w1, w2, w3, w4, w5 = weights[0], weights[1], weights[2], weights[3], weights[4], weights[5]
    for d in range(len(out)):
        out[d] += w0 * r0[d] + w1 * r1[d] + w2 * r2[d] + (w3 * r3[d] + w4 * r4[d] + w5 * r5[d])


@inlined
def _sum_of_rows(w: Array, a: int, rows: Array, b: int, first: int, last: int, d: int) -> float:
    """Return what `_add_rows` adds for one draw. With few draws, its views would cost the most."""
    low = w[a, 0] * rows[b, first, d] + w[a, 1] * rows[b, min(first + 1, last), d]
    low += w[a, 2] * rows[b, min(first + 2, last), d]
    high = w[a, 3] * rows[b, min(first + 3, last), d] + w[a, 4] * rows[b, min(first + 4, last), d]
    return low + (high + w[a, 5] * rows[b, last, d])


@kernel
def _weigh(out: Array, weights: Array, rows: Array, factor: Array) -> None:
    """Set `out` to a weighted sum of up to six rows, times a factor."""
    for d in range(len(out)):
        out[d] = 0.0
    _add_rows(out, weights, rows)
    for d in range(len(out)):
        out[d] *= factor[d]


@kernel
def convolve(
    inflow: Array,
    edges: Array,
    nodes: Array,
    point_weights: Array,
    response: Array,
    lag_edges: Array,
    entry_rows: Array,
    entry_weights: Array,
    rate_basis: Array,
    cumulative_basis: Array,
    gauss: Array,
) -> Array:
    """Integrate inflow(u) response(t - u, u) over entry times u, at each node t.

    `inflow` is (point, draw). `response` is (lag node, entry time, draw), and is interpolated to
    each point's entry time from `entry_rows` on with `entry_weights`. Both factors are polynomials
    between their edges, so the integral is taken piece by piece between all those edges.
    """
    degree, lags, draws = gauss.shape[1], len(response), inflow.shape[1]
    out = np.zeros((len(nodes), draws))
    product = np.empty((degree, lags, draws))
    weights, entry = np.zeros((degree, MAX_ROWS)), np.zeros((1, MAX_ROWS))
    across = np.zeros(MAX_ROWS)
    entries = entry_weights.shape[1]
    for panel in range(len(edges) - 1):
        left, right = edges[panel], edges[panel + 1]
        needed = min(np.searchsorted(lag_edges, nodes[-1] - left) * degree + degree + 1, lags)
        for a in range(degree):
            point = panel * degree + a
            for e in range(entries):
                entry[0, e] = entry_weights[point, e]
            row = entry_rows[point]
            for lag in range(needed):
                if draws > _FEW_LANES:
                    rows = response[lag][row : row + entries]
                    _weigh(product[a, lag], entry[0], rows, inflow[point])
                    continue
                for d in range(draws):
                    interpolated = _sum_of_rows(entry, 0, response, lag, row, row + entries - 1, d)
                    product[a, lag, d] = interpolated * inflow[point, d]
        first = 0
        for node in range(panel * degree + 1, len(nodes)):
            t = nodes[node]
            while first < len(lag_edges) - 2 and t - lag_edges[first + 1] >= right:
                first += 1
            for piece in range(first, len(lag_edges) - 1):
                near, far = lag_edges[piece], lag_edges[piece + 1]
                low, high = max(left, t - far), min(right, t - near)
                if high <= left:
                    break
                if low == left and high == right:
                    # The commonest piece is a whole panel, whose own points then serve.
                    for a in range(degree):
                        x = (t - nodes[panel * degree + a + 1] - near) / (far - near)
                        share = point_weights[panel * degree + a]
                        for b in range(MAX_ROWS):
                            weights[a, b] = share * _polynomial(cumulative_basis, b, x)
                else:
                    weights.fill(0)
                    for g in range(gauss.shape[1]):
                        u = low + (high - low) * gauss[0, g]
                        x = min(max((t - u - near) / (far - near), 0.0), 1.0)
                        for b in range(MAX_ROWS):
                            across[b] = _polynomial(cumulative_basis, b, x)
                        for a in range(degree):
                            along = _polynomial(rate_basis, a, (u - left) / (right - left))
                            for b in range(MAX_ROWS):
                                weights[a, b] += (high - low) * gauss[1, g] * along * across[b]
                at = piece * degree
                for a in range(degree):
                    if draws > _FEW_LANES:
                        _add_rows(out[node], weights[a], product[a][at : at + degree + 1])
                        continue
                    for d in range(draws):
                        out[node, d] += _sum_of_rows(weights, a, product, a, at, at + degree, d)
    return out
