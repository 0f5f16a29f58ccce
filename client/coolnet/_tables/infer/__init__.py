"""From a stream and a few flags to a problem."""

from coolnet._tables.infer.columns import Columns
from coolnet._tables.infer.problem import Tables, infer_problem, override

__all__ = ["Columns", "Tables", "infer_problem", "override"]
