"""Sequential convex programming, for models with concave terms or nonlinear rows."""
