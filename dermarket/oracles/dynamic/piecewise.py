"""An exact dynamic program for one battery whose step rewards are piecewise linear.

Backward induction keeps the value function, which is continuous and piecewise linear. Where it and
the reward are concave, a step is a max-plus convolution: a merge of their sorted slopes. Otherwise
each concave run of one is merged with each of the other, and the upper envelope is kept.

A reward is a list of points (CHANGE in stored energy, MONEY), joined while the change increases.
A point that does not increase it starts another chain, and the best chain counts. Every reward
must allow a change of 0. A value function is a list of pieces (START, VALUE at the start, SLOPE).
"""

import numpy as np

from dermarket.compiled import Floats, Ints, inner_kernel, lean_inner_kernel

CHANGE, MONEY = range(2)
START, VALUE, SLOPE = range(3)

INFEASIBLE = -1e200  # the value where a run does not reach
SLIVER = 1e-11  # as a share of capacity: shorter pieces are rounding error


@lean_inner_kernel
def add_point(rewards: Floats, counts: Ints, t: int, change: float, money: float) -> None:
    """Append a point to step `t`'s reward, unless it repeats the last one."""
    n = counts[t]
    if n and rewards[t, n - 1, CHANGE] == change and rewards[t, n - 1, MONEY] == money:
        return
    rewards[t, n, CHANGE] = change
    rewards[t, n, MONEY] = money
    counts[t] = n + 1


@inner_kernel
def best_changes(
    rewards: Floats,
    counts: Ints,
    capacity: float,
    initial: float,
    terminal_price: float,
    changes: Floats,
) -> float:
    """Fill `changes` with the best change in each step, and return the best total reward."""
    steps = len(counts)
    capacity = max(capacity, 1e-100)
    # Step t's value is pieces[ends[t + 1]:ends[t]], as the steps are written last to first.
    pieces = np.empty((16 * steps + 64, 3))
    ends = np.empty(steps + 2, np.int64)
    ends[steps] = ends[steps + 1] = 0
    ends[steps] = _append(pieces, ends[steps], ends[steps], 0.0, 0.0, terminal_price, capacity)
    for t in range(steps - 1, -1, -1):
        end = -1
        while end < 0:
            end = _step_back(rewards, t, counts[t], pieces, ends[t + 2], ends[t + 1], capacity)
            if end < 0:
                pieces = _doubled(pieces)
        ends[t] = end
    stored = initial
    for t in range(steps):
        changes[t] = _choose(
            rewards, t, counts[t], pieces, ends[t + 2], ends[t + 1], stored, capacity
        )
        stored = min(max(stored + changes[t], 0.0), capacity)
    j = ends[1]
    while j + 1 < ends[0] and pieces[j + 1, START] <= initial:
        j += 1
    return _at(pieces, j, initial) - terminal_price * initial


@inner_kernel
def _doubled(pieces: Floats) -> Floats:
    larger = np.empty((2 * len(pieces), 3))
    for j in range(len(pieces)):
        _move(pieces, j, larger, j)
    return larger


@lean_inner_kernel
def _move(source: Floats, j: int, target: Floats, k: int) -> None:
    for field in range(3):
        target[k, field] = source[j, field]


@lean_inner_kernel
def _at(pieces: Floats, j: int, stored: float) -> float:
    return pieces[j, VALUE] + pieces[j, SLOPE] * (stored - pieces[j, START])


@lean_inner_kernel
def _append(
    pieces: Floats, first: int, end: int, start: float, value: float, slope: float, capacity: float
) -> int:
    """Add a piece to the list at [first, end), dropping slivers and joining collinear pieces."""
    if start >= capacity * (1 - SLIVER):
        return end
    if end > first and start - pieces[end - 1, START] <= capacity * SLIVER:
        end -= 1
        value += slope * (pieces[end, START] - start)
        start = pieces[end, START]
    parallel = end > first and abs(pieces[end - 1, SLOPE] - slope) <= 1e-12 * abs(slope)
    if parallel and abs(_at(pieces, end - 1, start) - value) <= 1e-13 * abs(value):
        return end
    pieces[end, START], pieces[end, VALUE], pieces[end, SLOPE] = start, value, slope
    return end + 1


@lean_inner_kernel
def _slope(rewards: Floats, t: int, k: int) -> float:
    rise = rewards[t, k + 1, MONEY] - rewards[t, k, MONEY]
    return rise / (rewards[t, k + 1, CHANGE] - rewards[t, k, CHANGE])


@lean_inner_kernel
def _is_concave(before: float, after: float) -> bool:
    return after <= before + 1e-10 * abs(before)


@lean_inner_kernel
def _step_back(
    rewards: Floats, t: int, count: int, pieces: Floats, first: int, end: int, capacity: float
) -> int:
    """Write the value before step `t` after [first, end). Return its end, or -1 for more room."""
    top = end
    # A literal 0 would make numba compile the callees twice.
    low: int = np.int64(0)  # type: ignore[assignment]
    while low < count:
        high = low
        while high + 1 < count and rewards[t, high + 1, CHANGE] > rewards[t, high, CHANGE]:
            if high > low and not _is_concave(
                _slope(rewards, t, high - 1), _slope(rewards, t, high)
            ):
                break
            high += 1
        left = first
        while left < end:
            right = left + 1
            while right < end and _is_concave(pieces[right - 1, SLOPE], pieces[right, SLOPE]):
                right += 1
            if top + 3 * (top - first + count + 2) > len(pieces):
                return -1
            reach = pieces[right, START] if right < end else capacity
            merged = _convolve(rewards, t, low, high, pieces, left, right, reach, top, capacity)
            top = merged if top == end else _upper_envelope(pieces, end, top, merged, capacity)
            left = right
        joined = high + 1 < count and rewards[t, high + 1, CHANGE] > rewards[t, high, CHANGE]
        low = high if joined else high + 1
    return top


@lean_inner_kernel
def _convolve(
    rewards: Floats,
    t: int,
    low: int,
    high: int,
    pieces: Floats,
    left: int,
    right: int,
    reach: float,
    out: int,
    capacity: float,
) -> int:
    """Write, from `out`, the best of reward points [low, high] plus value pieces [left, right)."""
    stored = pieces[left, START] - rewards[t, high, CHANGE]
    value = pieces[left, VALUE] + rewards[t, high, MONEY]
    end = out
    if stored > 0:
        end = _append(pieces, out, end, 0.0, INFEASIBLE, 0.0, capacity)
    while left < right or high > low:
        slope = -_slope(rewards, t, high - 1) if high > low else -np.inf
        if left < right and pieces[left, SLOPE] >= slope:
            slope = pieces[left, SLOPE]
            length = (pieces[left + 1, START] if left + 1 < right else reach) - pieces[left, START]
            left += 1
        else:
            length = rewards[t, high, CHANGE] - rewards[t, high - 1, CHANGE]
            high -= 1
        if stored + length > 0:
            start = max(stored, 0.0)
            end = _append(
                pieces, out, end, start, value + slope * (start - stored), slope, capacity
            )
        stored += length
        value += slope * length
    return _append(pieces, out, end, max(stored, 0.0), INFEASIBLE, 0.0, capacity)


@lean_inner_kernel
def _upper_envelope(pieces: Floats, first: int, middle: int, last: int, capacity: float) -> int:
    """Replace the lists [first, middle) and [middle, last) by their maximum; return its end."""
    a, b, end, start = first, middle, last, 0.0
    while start < capacity:
        stop_a = pieces[a + 1, START] if a + 1 < middle else capacity
        stop_b = pieces[b + 1, START] if b + 1 < last else capacity
        stop = min(stop_a, stop_b)
        lead = _at(pieces, a, start) - _at(pieces, b, start)
        final_lead = _at(pieces, a, stop) - _at(pieces, b, stop)
        j = a if lead > 0 or (lead == 0 and final_lead >= 0) else b
        end = _append(pieces, last, end, start, _at(pieces, j, start), pieces[j, SLOPE], capacity)
        if (lead > 0 > final_lead) or (lead < 0 < final_lead):
            j = a + b - j
            cross = start + (stop - start) * lead / (lead - final_lead)
            end = _append(
                pieces, last, end, cross, _at(pieces, j, cross), pieces[j, SLOPE], capacity
            )
        start = stop
        a += stop_a == stop
        b += stop_b == stop
    for j in range(end - last):
        _move(pieces, last + j, pieces, first + j)
    return first + end - last


@lean_inner_kernel
def _choose(
    rewards: Floats,
    t: int,
    count: int,
    pieces: Floats,
    first: int,
    end: int,
    stored: float,
    capacity: float,
) -> float:
    """The best change from `stored`, and among equals the smallest. It lies at a kink."""
    best, choice = -np.inf, 0.0
    for k in range(count):
        joined = k + 1 < count and rewards[t, k + 1, CHANGE] > rewards[t, k, CHANGE]
        if not joined and k and rewards[t, k, CHANGE] > rewards[t, k - 1, CHANGE]:
            continue
        slope = _slope(rewards, t, k) if joined else 0.0
        for j in range(first, end):
            stop = pieces[j + 1, START] if j + 1 < end else capacity
            low = max(rewards[t, k, CHANGE], pieces[j, START] - stored)
            high = min(rewards[t, k + joined, CHANGE], stop - stored)
            if low > high:
                continue
            for change in (low, high):
                total = rewards[t, k, MONEY] + slope * (change - rewards[t, k, CHANGE])
                total += _at(pieces, j, stored + change)
                tie = abs(total - best) <= 1e-13 * abs(total)
                if abs(change) < abs(choice) if tie else total > best:
                    best, choice = total, change
    return choice if abs(choice) > capacity * SLIVER else 0.0
