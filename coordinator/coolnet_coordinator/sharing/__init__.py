"""Algorithm 1 across sites: what each side does with shares. No socket and no disk."""
