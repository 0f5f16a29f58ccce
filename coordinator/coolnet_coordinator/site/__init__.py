"""A site: its ledger, its link to the coordinator, and its server."""
