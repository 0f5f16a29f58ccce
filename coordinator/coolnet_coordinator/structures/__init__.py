"""Algorithm 2: weighted projections on the sets that say how tasks relate."""
