"""Reversible rewrites of a model, each beside its inverse. None decides a status."""
