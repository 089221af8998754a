"""The table that `verbose=True` prints."""

from cvxppg.options import Options
from cvxppg.result import Result

RULE = "-" * 80


class Progress:
    def __init__(self, options: Options, sign: float, lines: list[str], plan: list[tuple[str, str]]) -> None:
        self.sign, self._next, self._step, self._shown = sign, 0, "", 0.0
        print(RULE)
        print("cvxppg: Perturbed Proximal Gradient ADMM".center(len(RULE)).rstrip())
        print(RULE)
        limit = "none" if options.time_limit is None else f"{options.time_limit:g} s"
        print(*lines, sep="\n")
        print(
            f"settings: mode {options.mode}, eps {options.eps:g}, max_iter {options.max_iter},",
            f"time limit {limit}",
        )
        print("plan:", *(f"  {label:<13} {text}" for label, text in plan), sep="\n")
        print(RULE)
        print(
            f"{'iter':>7}{'objective':>15}{'feasibility':>14}{'stationarity':>14}{'step':>19}{'time':>11}",
            flush=True,
        )

    def row(
        self, k: int, objective: float, feasibility: float, stationarity: float, step: str, seconds: float
    ) -> None:
        """Rows thin out as the run grows, but come at least once a second."""
        if k < self._next and seconds < self._shown + 1 and (step == self._step or k > 200):
            return
        self._next, self._step, self._shown = k + max(1, k // 4), step, seconds
        print(
            f"{k:>7}{self.sign * objective:>15.6e}{feasibility:>14.2e}{stationarity:>14.2e}"
            f"{step:>19}{seconds:>10.2f}s",
            flush=True,
        )

    def close(self, result: Result, value: float, setup: float, solve: float) -> None:
        print(RULE)
        print(f"status:     {result.status}, after {result.iterations} iterations")
        print("steps:     ", ", ".join(f"{number} {kind}" for kind, number in result.steps.items()) or "none")
        print(f"objective:  {value:.8g}")
        print(f"residuals:  feasibility {result.feasibility:.2e}, stationarity {result.stationarity:.2e}")
        print(f"parameters: rho {result.rho:.3g}, beta {result.beta:.3g}")
        print(f"time:       setup {setup:.3g} s, solve {solve:.3g} s")
        print(RULE, flush=True)
