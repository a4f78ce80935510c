"""Tables, series and images in the formats that people keep them in."""

import zipfile

import nibabel as nib
import numpy as np
import pandas as pd
import pyreadstat
import pytest

import fmri_mediation as fm
from fmri_mediation import InputError
from fmri_mediation.datasets.text import read_table
from tests import trees
from tests.inputs.studies import ROLES, ab
from tests.trees import REGION_STUDY

ATLAS = nib.Nifti1Image(trees.labels(), trees.AFFINE)


def workbook(table, path):
    """An OpenDocument file, with a sheet of remarks and a hidden one first, and a title above the header."""

    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    sheets = {"Remarks": [["Collected in May"]], "Old": [list(table), *(-table).to_numpy().tolist()]}
    sheets["Data"] = [["Study 2"], list(table), *table.to_numpy().tolist()]
    hidden = '<style:table-properties table:display="false"/>'
    body = f'<style:style style:name="Old" style:family="table">{hidden}</style:style>'
    for name, rows in sheets.items():
        cells = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        body += f'<table:table table:name="{name}" table:style-name="{name}">{cells}</table:table>'
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f"<office:spreadsheet>{body}</office:spreadsheet>")


WRITERS = {
    "t.ods": workbook,
    "t.csv.gz": lambda table, path: table.to_csv(path, index=False),
    "t.tsv.xz": lambda table, path: table.to_csv(path, sep="\t", index=False),
    "t.parquet": lambda table, path: table.to_parquet(path),
    "t.dta": lambda table, path: table.to_stata(path, write_index=False),
    "t.sav": lambda table, path: pyreadstat.write_sav(table, path, variable_value_labels={"dose": {0: "low"}}),
    "spaces.txt": lambda table, path: np.savetxt(path, table, header=" ".join(table)),
    "commas.txt": lambda table, path: np.savetxt(path, table, header=",".join(table), delimiter=","),
    "t.1D": lambda table, path: table.add_prefix("#").to_csv(path, sep="\t", index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_table_holds_the_same_in_every_format(name, tmp_path):
    table = trees.table(30)
    WRITERS[name](table, tmp_path / name)
    read = read_table(tmp_path / name, ("dose",))
    assert read.names == list(table)
    np.testing.assert_allclose(np.column_stack([read.numbers(column) for column in range(8)]), table)


@pytest.mark.parametrize("name", ["t.ods", "t.csv.gz", "t.parquet", "t.dta", "t.sav"])
def test_a_truncated_file_gets_one_error(name, tmp_path):
    WRITERS[name](trees.table(), path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:400])
    with pytest.raises(InputError, match=name):
        read_table(path)


@pytest.mark.parametrize("name", ["t.1D", "spaces.txt", "t.csv.gz", "t.parquet", "t.npy", "t.mat"])
def test_region_series_are_read_or_refused_with_how_to_save_them(name, regions):
    right = fm.run(data=regions, **REGION_STUDY)
    (regions / "sub-01/func/task-stop").mkdir()
    for run in (1, 2):
        path = trees.file(regions, "seg-toy_timeseries.tsv", run)
        moved = path.parent / "task-stop" / path.name.replace("tsv", name.partition(".")[2])
        WRITERS.get(name, WRITERS["t.1D"])(pd.read_csv(path, sep="\t"), moved)
        path.unlink()
    if name in WRITERS:
        assert ab(fm.run(data=regions, **REGION_STUDY), "gate") == pytest.approx(ab(right, "gate"))
    else:
        with pytest.raises(InputError, match="Save it as TSV"):
            fm.run(data=regions, **REGION_STUDY)


def test_the_word_mean_among_stimuli_is_no_summary_row(tmp_path):
    table = trees.table(24)
    words = np.resize(["kind", "cruel", "mean", "warm", "honest", "lazy", "proud", "shy", "calm", "rude", "brave"], 24)
    table.insert(0, "word", words)
    table.to_csv(tmp_path / "t.csv", index=False)
    assert len(read_table(tmp_path / "t.csv")) == 24


def test_spms_volume_numbers_and_analyze_images(tmp_path):
    table = trees.table(30, 5)
    right = ab(fm.fit(table, **ROLES))
    data = (trees.labels()[..., None] == np.arange(1, 6)) @ table.iloc[:, :5].T.to_numpy()
    order = np.random.default_rng(0).permutation(30)
    trees.save(tmp_path / "betas.nii.gz", data[..., order])
    named = table.assign(image=[f"{tmp_path}/betas.nii.gz,{place + 1}" for place in np.argsort(order)])
    assert ab(fm.fit(named, images="image", atlas=ATLAS, **ROLES), "parcel001") == pytest.approx(right, rel=1e-4)
    nib.Spm2AnalyzeImage(data, trees.AFFINE).to_filename(path := tmp_path / "con.img")
    assert ab(fm.fit(table, images=path, atlas=ATLAS, **ROLES), "parcel001") == pytest.approx(right, rel=1e-4)
    path.with_suffix(".mat").unlink()
    with pytest.raises(InputError, match="which side is left"):
        fm.fit(table, images=path, atlas=ATLAS, **ROLES)
