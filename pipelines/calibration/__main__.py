"""``python -m pipelines.calibration``."""

from pathlib import Path

import cyclopts
import pandas as pd

from pipelines.calibration import (
    changes,
    designs,
    frames,
    images,
    inputs,
    maps,
    moderators,
    network,
    planning,
    real,
    rules,
    tables,
    trials,
    wild_values,
)
from pipelines.common import publish
from pipelines.real_noise import HCP

#: The cells of each table.
TABLES = {
    "cohorts": frames.COHORTS,
    "subjects": frames.SUBJECTS,
    "other_subjects": frames.OTHER_SUBJECTS,
    "many_mediators": frames.MANY_MEDIATORS,
    "people": frames.PEOPLE,
    "designs": designs.CELLS,
    "network": network.CELLS,
    "moderators": moderators.CELLS,
    "changes": changes.CELLS,
    "maps": maps.CELLS,
    "trials": trials.CELLS,
    "tables": tables.CELLS,
    "images": images.CELLS,
    "wild_values": wild_values.CELLS,
    "clean_inputs": inputs.CELLS,
    "rules": rules.CELLS,
    "sham": real.SHAM,
}
#: The tables on real data, whose truth is not known.
ON_REAL_DATA = {
    "frame_rate": real.frame_rate,
    "named_alone": real.named_alone,
    "real_networks": real.networks,
    "real_changes": changes.in_cortex,
    "weakened": designs.weakened,
    "twins": designs.twins,
    "real_inputs": inputs.on_real_data,
    "planning": planning.table,
}


def main(
    *names: str, share: float = 1.0, data: Path = HCP.parent, out: Path = Path("studies"), jobs: int | None = None
) -> None:
    """Write a Markdown file for each table of the study.

    Parameters
    ----------
    names
        The tables to make; all by default.
    share
        The share of each cell's data sets to draw.
    """
    for name in names or [*TABLES, *ON_REAL_DATA]:
        if name in ON_REAL_DATA:
            table = ON_REAL_DATA[name](data, jobs)
        else:
            table = pd.DataFrame([row for cell in TABLES[name] for row in cell.rows(data, share, jobs)])
        publish(table.fillna(""), out / f"{name}.md")


if __name__ == "__main__":
    cyclopts.run(main)
