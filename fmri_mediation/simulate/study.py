"""Writing a synthetic study, in HCP's layout or in BIDS, with its truth."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.atlases import named_regions
from fmri_mediation.datasets.confounds import MOTION
from fmri_mediation.datasets.hcp import TASKS
from fmri_mediation.errors import InputError, listed
from fmri_mediation.files import present, read_json
from fmri_mediation.names import numbered
from fmri_mediation.parallel import thread_map
from fmri_mediation.simulate.brain import PATCH_STRENGTH, SIGNAL, Brain
from fmri_mediation.simulate.runs import RUNS, TR, SyntheticRun, block_run, lasts_as_reaction, trial_run
from fmri_mediation.simulate.scenario import Scenario

_TRUTH = "truth.json"
#: A subject's a and b lie within this share of the typical ones.
_SUBJECTS_VARY = 0.15
#: MELODIC's maps are z scores, which peak at about this.
_MELODIC_PEAK = 30


def write_study(
    root: Path, scenario: Scenario, overwrite: bool = False, tell: Callable[[str], None] = lambda _: None
) -> dict[str, Any]:
    """Write the subjects, ``truth.json`` and the true maps. Returns the truth."""
    writer = _Writer(root, scenario, Brain.of(scenario))
    writer.claim(overwrite)
    typical = scenario.typical_effects()
    rngs = {label: np.random.default_rng([scenario.seed, number]) for number, label in enumerate(scenario.labels, 1)}
    effects = {
        label: typical * rng.uniform(1 - _SUBJECTS_VARY, 1 + _SUBJECTS_VARY, typical.shape)
        for label, rng in rngs.items()
    }
    truth = {"scenario": asdict(scenario), "centres": writer.brain.pairs[:, 0].tolist(), **_paths(typical)}
    if scenario.trials:
        truth["time_on_task"] = lasts_as_reaction(typical[1]).tolist()
    truth["subjects"] = {label: _paths(each) for label, each in effects.items()}
    (root / _TRUTH).write_text(json.dumps(truth, indent=1), encoding="utf-8")
    writer.write_shared()
    for label, rng in rngs.items():
        tell(f"Simulating {label}")
        runs = [(label, name, effects[label], stream) for name, stream in zip(RUNS, rng.spawn(2), strict=True)]
        thread_map(lambda run: writer.write_run(*run), runs, None)
    return truth


def _paths(effects: Array) -> dict[str, list[float]]:
    return {"a": effects[0].tolist(), "b": effects[1].tolist()}


def _write_table(path: Path, table: pd.DataFrame) -> None:
    table.to_csv(path, sep="\t", index=False, float_format="%.6g", lineterminator="\n")


def _earlier(root: Path) -> Scenario | None:
    """The scenario of the simulation that is here already, if there is one."""
    try:
        return Scenario(**read_json(root / _TRUTH)["scenario"])
    except (InputError, KeyError, TypeError):
        return None


def _melodic_maps(root: Path, scenario: Scenario) -> Path:
    return root / f"tfMRI_{scenario.task_name}.gica" / "groupmelodic.ica" / "melodic_IC.nii.gz"


def _top_level(root: Path, scenario: Scenario) -> list[Path]:
    """All that a scenario writes, or writes into."""
    names = [_TRUTH, "seg-sim_dseg.tsv" if scenario.regions else "truth_maps.nii.gz"]
    if scenario.is_bids:
        names += ["dataset_description.json", f"task-{scenario.task_name}_bold.json"]
    names += [f"sub-{label}" if scenario.is_bids else label for label in scenario.labels]
    return [root / name for name in names] + [_melodic_maps(root, scenario)] * scenario.melodic


@dataclass(frozen=True)
class _Writer:
    root: Path
    scenario: Scenario
    brain: Brain

    @cached_property
    def maps(self) -> Array:
        return self.brain.maps(self.scenario.outcome_source)

    @property
    def region_names(self) -> list[str]:
        return [*numbered(self.scenario.components, "R"), "BA44"]

    def claim(self, overwrite: bool) -> None:
        """Only what an earlier simulation wrote is ever replaced."""
        root = self.root
        if any(path.is_file() for path in (root, *root.parents)):
            raise InputError(f"{root}: a file is in the way of this folder. Choose another.")
        earlier = _earlier(root)
        ours = _top_level(root, earlier) if earlier else []
        wanted = _top_level(root, self.scenario)
        for path in filter(present, reversed(wanted)):
            if path not in ours:
                raise InputError(f"{path}: this exists already. Choose another folder.")
            if not overwrite:
                raise InputError(f"{path}: this exists already. Pass --overwrite to replace that simulation.")
        stale = [path for path in ours if path not in wanted and present(path)]
        if folders := [path.name for path in stale if path.is_dir()]:
            raise InputError(f"{root}: {listed(folders, 4)} would be left from another simulation. Delete them first.")
        if (
            earlier
            and earlier.is_bids
            and (earlier.regions, earlier.task_name) != (self.scenario.regions, self.scenario.task_name)
        ):
            raise InputError(f"{root}: this holds another kind of simulation. Choose another folder.")
        for path in stale:  # an earlier simulation's maps would be found beside the new runs
            path.unlink()
            for folder in path.parents[:2] if path.parent != root else ():
                if not any(folder.iterdir()):
                    folder.rmdir()
        root.mkdir(parents=True, exist_ok=True)

    def write_shared(self) -> None:
        scenario = self.scenario
        if scenario.is_bids:
            description = {"Name": "A simulated study", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
            for name, content in (
                ("dataset_description", description),
                (f"task-{scenario.task_name}_bold", {"RepetitionTime": TR}),
            ):
                (self.root / f"{name}.json").write_text(json.dumps(content), encoding="utf-8")
        if scenario.regions:
            places = pd.DataFrame(np.vstack([self.brain.pairs[:, 0], named_regions()["BA44"]]), columns=list("xyz"))
            labels = pd.DataFrame({"index": places.index + 1, "name": self.region_names})
            _write_table(self.root / "seg-sim_dseg.tsv", labels.join(places))
            return
        found = self.maps if scenario.outcome_source else self.maps[:-1]
        self.brain.write(self.root / "truth_maps.nii.gz", found, len(found))
        if scenario.melodic:
            rng = np.random.default_rng([scenario.seed, 0, 1])
            noisy = (_MELODIC_PEAK * row + rng.standard_normal(row.size) for row in found)
            self.brain.write(_melodic_maps(self.root, scenario), noisy, len(found))

    def write_run(self, label: str, name: str, effects: Array, rng: np.random.Generator) -> None:
        draw = trial_run if self.scenario.trials else block_run
        run = draw(self.scenario, effects[0], effects[1], rng)
        if self.scenario.is_bids:
            self._write_bids(label, name, run, rng)
        else:
            self._write_hcp(label, name, run, rng)

    def _write_images(self, bold: Path, mask: Path, run: SyntheticRun, rng: np.random.Generator) -> None:
        everywhere = SIGNAL * (run.drift + PATCH_STRENGTH * run.shared)  # as strong beside the outcome as in series
        self.brain.write(bold, self.brain.images(run.series, self.maps, everywhere, rng), len(run.series), TR)
        self.brain.write(mask, [np.ones(self.brain.space.size)], 1)

    def _write_hcp(self, label: str, name: str, run: SyntheticRun, rng: np.random.Generator) -> None:
        folder = self.root / label / "MNINonLinear" / "Results" / f"tfMRI_{self.scenario.task}_{name}"
        (folder / "EVs").mkdir(parents=True, exist_ok=True)
        for condition in TASKS[self.scenario.task].conditions:
            rows = run.events.loc[run.events["trial_type"] == condition, ["onset", "duration"]].assign(weight=1)
            np.savetxt(folder / "EVs" / f"{condition}.txt", rows, "%.3f", "\t")
        steps = np.diff(run.motion, axis=0, prepend=run.motion[:1])
        np.savetxt(folder / "Movement_Regressors.txt", np.hstack([run.motion, steps]), "%11.6f")
        self._write_images(folder / f"{folder.name}.nii.gz", folder / "brainmask_fs.2.nii.gz", run, rng)

    def _write_bids(self, label: str, name: str, run: SyntheticRun, rng: np.random.Generator) -> None:
        folder = self.root / f"sub-{label}" / "func"
        folder.mkdir(parents=True, exist_ok=True)
        start = f"sub-{label}_task-{self.scenario.task_name}_dir-{name}"
        _write_table(folder / f"{start}_events.tsv", run.events)
        motion = np.column_stack([run.motion[:, :3], np.radians(run.motion[:, 3:])])
        _write_table(folder / f"{start}_desc-confounds_timeseries.tsv", pd.DataFrame(motion, columns=list(MOTION)))
        if self.scenario.regions:
            series = pd.DataFrame(run.series + (run.drift + run.shared)[:, None], columns=self.region_names)
            _write_table(folder / f"{start}_seg-sim_timeseries.tsv", series)
        else:
            start += "_space-MNI152NLin6Asym"
            self._write_images(
                folder / f"{start}_desc-preproc_bold.nii.gz", folder / f"{start}_desc-brain_mask.nii.gz", run, rng
            )
