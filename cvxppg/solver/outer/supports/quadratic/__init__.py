"""Proposes supports by swaps on a quadratic that stands for the model, where every move has a closed form."""
