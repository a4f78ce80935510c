"""A real cohort beside nilearn's first-level GLM, and `fm.coupling` beside scikit-learn's graphical lasso."""

import tempfile
import time
from pathlib import Path

import cyclopts
import numpy as np
import pandas as pd

from pipelines.measure import command, compile_solver, measure

TR = 0.72
_HCP = Path(__file__).parents[2] / "shared" / "data" / "hcp"
_QUESTION = ("--subject", "all", "--contrast", "2bk_*-0bk_*")
_OUTCOME = "RH_Cont_PFCl_4"
_THIS_MODULE = ("-m", "pipelines.glm_benchmark")
app = cyclopts.App()


@app.command(show=False)
def glm(data: Path) -> None:
    """Read each run, and fit an AR(1) GLM and partial correlations. Print the seconds that its designs took."""
    from nilearn.connectome import ConnectivityMeasure
    from nilearn.glm import compute_contrast
    from nilearn.glm.first_level import make_first_level_design_matrix, run_glm

    designing = 0.0
    for path in sorted(data.glob("sub-*/func/*_timeseries.tsv")):
        series = pd.read_csv(path, sep="\t").to_numpy()
        events = pd.read_csv(path.with_name(path.name.split("_seg-")[0] + "_events.tsv"), sep="\t")
        start = time.perf_counter()
        design = make_first_level_design_matrix(TR * np.arange(len(series)), events, hrf_model="spm")
        designing += time.perf_counter() - start
        load = 1.0 * design.columns.str.startswith("2bk") - design.columns.str.startswith("0bk")
        compute_contrast(*run_glm(series, design.to_numpy(), noise_model="ar1"), load).z_score()
        ConnectivityMeasure(kind="partial correlation").fit_transform([series])
    print(designing)


def _resting(data: Path) -> list[np.ndarray]:
    people = [np.load(path).astype(float) for path in sorted(data.glob("sub-*.npy"))]
    return [(person - person.mean(axis=0)) / person.std(axis=0) for person in people]


@app.command(show=False)
def ours(data: Path) -> None:
    """The coupling of all the people."""
    from fmri_mediation import coupling

    coupling(_resting(data), tr=TR)


@app.command(show=False)
def graphical_lasso(data: Path) -> None:
    """That of the first person alone."""
    from sklearn.covariance import GraphicalLassoCV

    GraphicalLassoCV().fit(_resting(data)[0])


def _cohort(data: Path, outcome: str, out: Path) -> float:
    run = command("run", "--data", data, *_QUESTION, "--outcome", outcome, "--out", out, "--no-report")
    return run.seconds + command("group", out, "--no-report").seconds


def _round(data: Path) -> dict[str, float]:
    """Every job once, so that each ratio comes from the same few minutes."""
    peer = measure(*_THIS_MODULE, "glm", data)
    fitting = peer.seconds - float(peer.output.split()[-1])
    with tempfile.TemporaryDirectory() as folder:
        cohort = _cohort(data, _OUTCOME, Path(folder, "one"))
        check = command("check", Path(folder, "one", "group"), "--no-report").seconds
        network = _cohort(data, "all", Path(folder, "all"))
    return {
        "nilearn's loop (s)": peer.seconds,
        "run and group (s)": cohort,
        "run and group ÷ nilearn's loop": cohort / peer.seconds,
        "run and group ÷ that loop without its designs": cohort / fitting,
        "check ÷ run and group": check / cohort,
        "the whole network ÷ nilearn's loop": network / peer.seconds,
    }


def _coupling(data: Path, most_seconds: float) -> dict[str, str]:
    own = measure(*_THIS_MODULE, "ours", data)
    peer = measure(*_THIS_MODULE, "graphical-lasso", data, most_seconds=most_seconds, may_fail=True)
    if peer.cut_off and peer.seconds < most_seconds:
        raise RuntimeError(peer.output)
    bound = "over " if peer.cut_off else ""
    people = len(_resting(data))
    return {
        f"fm.coupling, {people} people (s)": f"{own.seconds:.1f}",
        "GraphicalLassoCV, one person (s)": f"{bound}{peer.seconds:.0f}",
        f"{people} times that ÷ ours": f"{bound}{people * peer.seconds / own.seconds:.0f}",
    }


@app.default
def main(*, rounds: int = 3, most_seconds: float = 600, data: Path = _HCP, out: Path = Path("studies")) -> None:
    """Write glm.md and coupling.md. The graphical lasso is cut off after so many seconds."""
    from pipelines.common import publish, summary_of_rounds  # here, so that no peer's time includes our imports

    compile_solver()
    publish(summary_of_rounds(pd.DataFrame([_round(data / "cortex") for _ in range(rounds)])), out / "glm.md")
    publish(pd.DataFrame([_coupling(data / "rest", most_seconds)]), out / "coupling.md")


if __name__ == "__main__":
    app()
