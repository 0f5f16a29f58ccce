"""The two backends that a run compares."""

from collections.abc import Iterator
from contextlib import contextmanager

from msgspec.structs import replace

from coolnet._backends.base import Backend
from coolnet._backends.embedded import Embedded
from coolnet_common.problem import Coordination, Problem


def without_coordination(problem: Problem) -> Problem:
    """The same problem with α = 0: the paper's IOL."""
    return replace(problem, coordination=Coordination(alpha=0.0))


@contextmanager
def backends(problem: Problem, learners: int) -> Iterator[tuple[Backend, Backend]]:
    """Yield the coordinated backend, with this many learner processes, and the independent one."""
    independent = Embedded(without_coordination(problem))
    if learners:
        from coolnet._local_cluster import local_cluster

        with local_cluster(problem, learners) as cluster:
            yield cluster, independent
    else:
        yield Embedded(problem), independent
