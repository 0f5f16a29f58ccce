"""From users' tables to a problem and its events."""
