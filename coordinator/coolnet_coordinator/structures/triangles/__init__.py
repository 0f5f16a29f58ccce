"""Weighted projection onto bounded hemimetrics and metrics; see docs/projection.md."""

from coolnet_coordinator.structures.triangles.stream import Reprojector, compile_solver
from coolnet_coordinator.structures.triangles.whole import FLOOR, repair

__all__ = ["FLOOR", "Reprojector", "compile_solver", "repair"]
