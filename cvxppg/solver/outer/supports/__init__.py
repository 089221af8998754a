"""The search on models that are not weakly convex: counts, spheres, and penalties that jump.

`search` runs it. `envelopes` solves by continuation on weakly convex envelopes, and `spheres` does that from
several starts. `local_search` takes supports from it and from the swaps in `quadratic/`, and `trials` fits
each on its `face`. `exact` makes the answer's zeros exact.
"""
