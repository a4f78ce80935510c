"""The data sets of ``example``: what each is, its terms, and the question that is asked of it."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Example:
    """``converter`` names a function in ``converting``. With a ``table``, the ``question`` is for ``fit``."""

    about: str
    terms: str
    citation: str
    converter: str
    question: dict[str, Any]
    table: str | None = None


EXAMPLES = {
    "working-memory": Example(
        "24 people of the Human Connectome Project, in 100 parcels: the whole network under load (26 MB).",
        "The data fall under the WU-Minn HCP Open Access Data Use Terms (https://www.humanconnectome.org/study/"
        "hcp-young-adult/document/wu-minn-hcp-consortium-open-access-data-use-terms), which ask for this "
        "acknowledgement: Data were provided by the Human Connectome Project, WU-Minn Consortium (Principal "
        "Investigators: David Van Essen and Kamil Ugurbil; 1U54MH091657) funded by the 16 NIH Institutes and Centers "
        "that support the NIH Blueprint for Neuroscience Research; and by the McDonnell Center for Systems "
        "Neuroscience at Washington University. The series are from Lingbin Bian's "
        "github.com/LingbinBian/HierarchicalBayesianModelling, which states no licence of its own, and the timing is "
        "from github.com/ColeLab/TaskFCRemoveMeanActivity.",
        "Barch DM, et al. (2013). Function in the human connectome: task-fMRI and individual differences in behavior. "
        "NeuroImage 80, 169–189.",
        "working_memory",
        {"contrast": "load=2bk_*-0bk_*", "outcome": "all"},
    ),
    "mice": Example(
        "8 mice in which blue light drives the dorsal raphe: where the task enters (2 MB).",
        "The series are from github.com/Taiyou/OptofMRI_5HT, which states no licence. The images behind them, "
        "OpenNeuro ds005077, are under CC0.",
        "Hamada HT, et al. (2024). Nature Communications 15, 4152.",
        "mice",
        # A mouse's haemodynamic response is about 3 s quicker than a human's.
        {"task": "blue", "onset_shift": -3, "outcome": "all"},
    ),
    "pain": Example(
        "3,005 trials of 45 people: from heat, through two brain signatures, to pain (3 MB).",
        "The table is from github.com/rotemb9/PPRI-paper, under the MIT licence, copyright 2024 Rotem Botvinik-Nezer.",
        "Botvinik-Nezer R, Geuter S, Lindquist MA, Wager TD. Expectation generation and its effect on subsequent pain "
        "and visual perception.",
        "pain",
        {
            "subject": "participant",
            "treatment": "stim_level",
            "outcome": "rating",
            "mediators": ["nps_stim", "siips_stim"],
        },
        "trials_pain.tsv",
    ),
}
