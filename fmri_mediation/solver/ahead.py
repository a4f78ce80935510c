"""A new installation compiles the solver in other processes, while this one reads the images."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fmri_mediation.processes import become_helper, can_fork
from fmri_mediation.solver import homotopy, jit, newton
from fmri_mediation.solver.engine import Data, solve_data
from fmri_mediation.solver.problem import Penalty

#: The two methods that take long to compile, each with a lam and an omega that call for it.
_SLOW = ((newton.along_path, 1.0, 0.0), (homotopy.along_path, 0.0, 1.0))


def _compile(lam: float, omega: float) -> None:
    become_helper()
    jit.being_compiled.clear()
    wide = Data.of(np.random.default_rng(0).standard_normal((4, 8)))
    solve_data(wide, np.array([lam]), np.array([omega]), Penalty.checked(wide.mediators))


@contextmanager
def compiling_ahead(is_wanted: bool) -> Iterator[None]:
    """A method that turns out not to be needed is not waited for."""
    context = multiprocessing.get_context("fork") if is_wanted and can_fork() else None
    try:
        for method, *penalty in _SLOW:
            if context and jit.awaits_cache(method):
                helper = context.Process(target=_compile, args=penalty, daemon=True)
                helper.start()
                jit.being_compiled[method] = helper
        yield
    finally:
        while context and jit.being_compiled:
            helper = jit.being_compiled.popitem()[1]
            helper.kill()
            helper.join()
