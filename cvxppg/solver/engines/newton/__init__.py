"""Newton steps on the active set that the prox pieces have identified."""
