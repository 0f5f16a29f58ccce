"""One order of events: the journal, its checkpoints, and the predictions that await feedback."""
