"""The two places learning can happen, behind one interface: this process, or a cluster."""
