"""The kinds of step: the iteration, with and without rows, and the second-order steps that can finish it."""
