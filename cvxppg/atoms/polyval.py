"""Polynomials on the whole real line."""

from typing import Any

from cvxppg.atoms.error import ModelError
from cvxppg.atoms.term import TermAtom, as_argument
from cvxppg.functions.losses import Polynomial


class polyval(TermAtom):
    """Elementwise polynomial, highest power first. Unlike CVXPY's `x**3`, it does not imply x ≥ 0."""

    kind = Polynomial

    def __init__(self, coeffs: Any, x: Any) -> None:
        coeffs = as_argument(coeffs, "polyval", "coeffs")
        if coeffs.ndim != 1 or not coeffs.size:
            raise ModelError(f"polyval takes a vector of coefficients first, but got shape {coeffs.shape}.")
        super().__init__(x, *(coeffs[i] for i in range(coeffs.size)))

    def name(self) -> str:
        return f"polyval([{', '.join(c.name() for c in self.args[1:])}], {self.args[0].name()})"
