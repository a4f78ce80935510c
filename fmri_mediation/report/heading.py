"""What the first screen says of the question and of the data."""

from fmri_mediation.errors import counted, joined
from fmri_mediation.record.record import Record
from fmri_mediation.results.view import View
from fmri_mediation.sources import is_in_memory

_MEDIATORS = {
    "CanICA": "independent component",
    "MELODIC": "independent component",
    "atlas": "parcel",
    "patterns": "fixed pattern",
    "learnt pattern": "learnt pattern",
    "region series": "region",
    "cohort": "region",
}


def heading(view: View) -> str:
    record = view.record
    question = f"{record.treatment_column or view.treatment} to {view.outcome_in_words}"
    return f"From {question}" if record.command == "fit" else f"{record.title}: from {question}"


def sample_size(record: Record) -> str:
    """Of what was used, such as "7,726 trials of 22 subjects"."""
    rows = counted(sum(run.rows - sum(run.censored.values()) for run in record.runs), record.row_word)
    has_runs = record.unit == "frame" or (record.subject_command or record.command) == "run"
    runs = f" in {counted(len(record.runs), 'run')}" if has_runs else ""
    people = f" of {counted(len(record.subjects), 'subject')}" if record.is_group else ""
    return f"{rows}{runs}{people}"


def data_line(view: View) -> str:
    record = view.record
    source = f", from {record.title}" if record.command == "fit" and not is_in_memory(record.table) else ""
    mediators = [counted(record.mediators, _MEDIATORS.get(record.mediator_source, "variable"))]
    if record.voxelwise:
        mediators.insert(0, counted(record.voxelwise.tested, record.location))
    failed = f" {counted(len(record.failed), 'more subject')} could not be analysed." if record.failed else ""
    left_out = 0 if view.is_network else record.mediators - view.tested
    aside = f" Of those, {left_out} could not enter the model." if left_out else ""
    role = "mediator" if record.mediators == 1 and not record.voxelwise else "mediators"
    return f"We analysed {sample_size(record)}{source}, with {joined(mediators)} as the {role}.{aside}{failed}"
