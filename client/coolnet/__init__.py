"""Coordinated online learning of many related tasks."""
