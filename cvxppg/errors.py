"""What the layers that do not know CVXPY raise. `method.py` turns these into CVXPY's errors."""


class Diverged(ArithmeticError):
    """The iterates left the range of floating point, or the domain of a smooth term."""


class OutOfTime(Exception):
    """`time_limit` has passed in the middle of a step, which is given up."""


class Unsupported(ValueError):
    """The model cannot be solved as asked; the message says what to change."""
