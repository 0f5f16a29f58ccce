"""Weighted projection onto bounded hemimetrics and metrics; see docs/projection.md."""

from coolnet_coordinator.structures.triangles.stream import Reprojector, compile_solver
from coolnet_coordinator.structures.triangles.whole import repair

__all__ = ["Reprojector", "compile_solver", "repair"]
