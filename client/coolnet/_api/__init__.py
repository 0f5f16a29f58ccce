"""The public names, and the two places where they learn: this process, or a cluster."""
