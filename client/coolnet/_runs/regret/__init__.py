"""Regret against fixed weights, beside the paper's bounds. docs/paper.md has the definitions."""

from coolnet._runs.regret.meter import RegretMeter

__all__ = ["RegretMeter"]
