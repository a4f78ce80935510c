"""The authors' own files as ours. Each function takes the downloads, and gives each new file's text by its path."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

_HCP_TR, _MOUSE_TR = 0.72, 1.0
#: In the order of the mice's columns.
_MOUSE_REGIONS = (
    "FP OFC mPFC M2 ACC M1 SS vRSC dRSC TAA A1 S1 PPA V1 NAc CPu BST GPe GPi RT VP DG CA1 LHb SNr VTA MRN DRN"
)
_LIGHT = {"onset": [80, 200, 320, 440, 560], "duration": 20, "trial_type": "light"}
_PAIN_COLUMNS = ["participant", "block", "trial_num", "stim_level", "cue_mean", "cue_sk", "rating"]
_SIGNATURES = ["nps_stim", "siips_stim", "nps_anticip", "siips_anticip"]


def _text(table: pd.DataFrame) -> str:
    return table.to_csv(sep="\t", index=False, lineterminator="\n")


def _study(name: str, tasks: list[str], tr: float) -> dict[str, str]:
    description = {"Name": name, "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    sidecars = {f"task-{task}_bold.json": json.dumps({"RepetitionTime": tr}) for task in tasks}
    return {"dataset_description.json": json.dumps(description), **sidecars}


def working_memory(downloads: list[Path]) -> dict[str, str]:
    parcels = pd.read_csv(next(file for file in downloads if file.suffix == ".csv"))
    parcels = parcels.set_axis(["index", "name", "x", "y", "z"], axis=1)
    parcels["name"] = parcels["name"].str.removeprefix("7Networks_")
    parcels["network"] = parcels["name"].str.split("_").str[1]
    files = _study("Working memory in the Human Connectome Project", ["WM"], _HCP_TR)
    files["seg-Schaefer100_dseg.tsv"] = _text(parcels)
    for series in (file for file in downloads if file.name == "ROI_whole.txt"):
        subject, run = series.parts[-3], series.parts[-2][-2:]
        blocks = [
            pd.DataFrame(np.loadtxt(file, ndmin=2)[:, :2], columns=["onset", "duration"]).assign(trial_type=file.stem)
            for file in downloads
            if file.parts[-3:-1] == (subject, f"tfMRI_WM_{run}")
        ]
        start = f"sub-{subject}/func/sub-{subject}_task-WM_dir-{run}"
        files[f"{start}_events.tsv"] = _text(pd.concat(blocks).sort_values("onset"))
        rows = ("\t".join(line.split()) for line in series.read_text(encoding="ascii").splitlines())
        files[f"{start}_seg-Schaefer100_timeseries.tsv"] = "\n".join(["\t".join(parcels["name"]), *rows, ""])
    return files


def mice(downloads: list[Path]) -> dict[str, str]:
    from scipy.io import loadmat

    colours = ["yellow", "blue"]
    files = _study("Light on the dorsal raphe of mice", colours, _MOUSE_TR)
    for file in downloads:
        mouse, session = file.name.split("_")[0].lower(), file.parent.name.removeprefix("session")
        for colour, values in zip(colours, loadmat(file)["timeseries"][0], strict=True):
            start = f"sub-{mouse}/ses-{session}/func/sub-{mouse}_ses-{session}_task-{colour}"
            files[f"{start}_events.tsv"] = _text(pd.DataFrame(_LIGHT))
            files[f"{start}_seg-Allen28_timeseries.tsv"] = _text(pd.DataFrame(values, columns=_MOUSE_REGIONS.split()))
    return files


def pain(downloads: list[Path]) -> dict[str, str]:
    """Without the trials that the authors exclude, or that miss a value."""
    table = pd.read_csv(downloads[0]).query("exclude_tech_issues == 0 and exclude_RT == 0")
    return {
        f"trials_{modality}.tsv": _text(trials[_PAIN_COLUMNS + _SIGNATURES].dropna())
        for modality, trials in table.groupby("modality")
    }
