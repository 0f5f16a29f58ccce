"""Results for people: a summary in a few lines, and one self-contained HTML page."""
