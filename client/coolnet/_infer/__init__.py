"""From a table and a few flags to a problem."""

from coolnet._infer.problem import infer, override

__all__ = ["infer", "override"]
