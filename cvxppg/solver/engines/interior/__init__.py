"""A primal-dual interior-point method with crossover, for convex models of bounds, kinks and 2-norms."""
