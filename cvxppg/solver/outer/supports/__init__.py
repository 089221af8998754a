"""The search on models that are not weakly convex: counts, spheres, and penalties that jump.

`plan` tells the story. `conditioning` changes variables where a set allows it, and `stiffening` solves
through weakly convex stand-ins. `spheres` does that from several starts. `supports` takes supports from it
and from the swaps in `quadratic/`, and `trials` fits each on its `face`. `exact` rounds off the answer.
"""
