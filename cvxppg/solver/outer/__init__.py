"""Which problem to solve next: starts, relaxations, majorants, and the way off a saddle."""
