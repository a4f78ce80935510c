"""Compiles the solver. `scripts/test` does so once, and not on each of its workers."""

import fmri_mediation as fm
from tests import trees


def compile_solver():
    fm.fit(trees.trials(4), treatment="dose", outcome="score", subject="subject")
    fm.fit(trees.table(rows=30, mediators=40), treatment="dose", outcome="score")


if __name__ == "__main__":
    compile_solver()
