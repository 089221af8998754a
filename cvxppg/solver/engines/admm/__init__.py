"""Algorithm 1 as auto mode runs it: equilibrated, anchored, accelerated, with ρ under control."""
