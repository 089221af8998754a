"""The two line searches: on the derivative, which is often piecewise linear, and backtracking."""

from collections.abc import Callable

import numpy as np

LONGEST = 64  # a Newton step that must be stretched further is better taken again
MOST_TRIALS = 40  # enough to close in on a kink a trillionth of the way along
FLAT = 0.1  # of the first slope: Newton's next step repairs the rest
NARROW = 30.0  # a bracket whose ends are within this ratio is halved; a wider one, in the logarithm
BACK = 10.0  # with no lower end yet, a step is cut by this factor


def line_search(derivative: Callable[[float], float], slope: float) -> float:
    """A step at which the derivative is nearly zero, trying 1 first; else 0. NaN means too far."""
    low, t = (0.0, slope), 1.0
    highs: list[tuple[float, float]] = []
    for _ in range(MOST_TRIALS):
        here = derivative(t)
        if abs(here) <= -FLAT * slope:
            return t
        if not here < 0:
            highs.append((t, here))
        else:
            low = t, here
            if not highs:
                if t >= LONGEST:
                    break
                t *= 2
                continue
        # Two points beyond the last kink give the root exactly.
        (b, at_b), (a, at_a) = highs[-1], highs[-2] if len(highs) > 1 else low
        secant = b - at_b * (b - a) / (at_b - at_a) if at_b != at_a else np.nan
        if low[0] < secant < b and not here < 0:
            t = secant
        elif low[0] > b / NARROW:
            t = (low[0] + b) / 2
        else:
            t = float(np.sqrt(low[0] * b)) or b / BACK
    return low[0]


def backtrack(accepts: Callable[[float], bool], first: float, shortest: float, factor: float = 2.0) -> float:
    """The longest of first, first/factor, first/factor², … that is accepted; 0 if none down to `shortest`."""
    while first >= shortest:
        if accepts(first):
            return first
        first /= factor
    return 0.0
