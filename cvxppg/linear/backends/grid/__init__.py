"""Solves for variables that lie on a grid, as the pixels of a picture do."""
