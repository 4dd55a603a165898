"""Files in the layouts of public archives and other programs, unedited."""

import datetime
import gzip
import json
import sys
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from bed_reader import to_bed
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import fusedlogit as fl
from fusedlogit._cli import main
from fusedlogit._data import prepare, tables

N, GENES = 30, ["TP53", "MYC", "EGFR", "KRAS"]
rng = np.random.default_rng(0)
VALUES = rng.normal(size=(N, 4)).round(3)
STATUS = np.where(VALUES[:, 0] + rng.normal(size=N) > 0, "tumour", "normal")
SAMPLES = [f"S{i:02}" for i in range(N)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, *rows):
    text = "".join("\t".join(map(str, row)) + "\n" for row in rows).encode()
    with (gzip.open if name.endswith(".gz") else open)(name, "wb") as file:
        file.write(text)
    return name


def by_gene(*notes):
    return [[gene, *notes, *column] for gene, column in zip(GENES, VALUES.T, strict=True)]


def quoted(key, cells):
    return [key, *(f'"{cell}"' for cell in cells)]


def series_matrix(end="!series_matrix_table_end"):
    ages = [f"age: {40 + i}" for i in range(N)]
    states = [f"disease state: {status}" for status in STATUS]
    # The first sample has no age, so GEO moves its other characteristic up.
    ages[0], states[0] = states[0], ""
    return write(
        "GSE1_series_matrix.txt.gz",
        quoted("!Series_title", ["Tumours, and others"]),
        [],
        quoted("!Sample_title", [f"biopsy {i}" for i in range(N)]),
        quoted("!Sample_geo_accession", SAMPLES),
        quoted("!Sample_characteristics_ch1", ages),
        quoted("!Sample_characteristics_ch1", states),
        ["!series_matrix_table_begin"],
        quoted('"ID_REF"', SAMPLES),
        *by_gene(),
        [end],
    )


def copy_number():
    return write("data_cna.txt", ["Hugo_Symbol", "Entrez_Gene_Id", *SAMPLES], *by_gene(7157))


def clinical():
    return write(
        "data_clinical_sample.txt",
        ["#Patient", "Sample", "Status", "Grade"],
        ["#STRING", "STRING", "STRING", "NUMBER"],
        ["#1", "1", "1", "1"],
        ["PATIENT_ID", "SAMPLE_ID", "STATUS", "GRADE"],
        *([f"P{i}", SAMPLES[i], STATUS[i], i % 3 or "[Not Available]"] for i in range(N)[::-1]),
    )


COUNTED = ["Geneid", "Chr", "Start", "End", "Strand", "Length"]
TURNED = {
    "GEO": series_matrix,
    "cBioPortal": copy_number,
    "GCT 1.2": lambda: write(
        "a.gct", ["#1.2"], [4, N], ["Name", "Description", *SAMPLES], *by_gene("na")
    ),
    "GCT 1.3": lambda: write(
        "a.gct",
        ["#1.3"],
        [4, N, 1, 1],
        ["id", "symbol", *SAMPLES],
        ["status", "na", *STATUS],
        *by_gene("x"),
    ),
    "featureCounts": lambda: write(
        "counts.txt",
        ['# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "genes.gtf"'],
        [*COUNTED, *SAMPLES],
        *by_gene("chr1;chr1", "1;9", "5;20", "+;+", 17),
    ),
}


@pytest.mark.parametrize("kind", TURNED)
def test_genes_in_rows_become_columns(kind):
    table = fl.read(TURNED[kind]())
    assert list(table.index) == SAMPLES and list(table)[-4:] == GENES
    assert_array_equal(table[GENES], VALUES)


def test_characteristics_and_clinical_data_join_their_samples():
    geo, portal = fl.read(series_matrix()), fl.read(copy_number(), samples=clinical())
    assert list(geo["disease state"]) == list(portal["STATUS"]) == list(STATUS)
    assert_array_equal(geo["age"], [np.nan, *range(41, 40 + N)])
    assert_array_equal(portal["GRADE"], [i % 3 or np.nan for i in range(N)])


def printed(capsys, *words):
    assert main([*words, "--json"]) == 0, capsys.readouterr().err
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("archive", ["GEO", "cBioPortal"])
def test_a_download_goes_to_a_report_in_one_command(archive, capsys, tmp_path):
    data = [series_matrix(), "--response", "disease state"]
    if archive == "cBioPortal":
        data = [copy_number(), "--samples", clinical(), "--response", "STATUS"]
    found = printed(capsys, "cv", *data, "--l1", "0.05", "--folds", "3", "--out", "out")
    expected = fl.fit(VALUES, STATUS, fl.L1(0.05)).coef
    assert_allclose([found["coef"].get(gene, 0) for gene in GENES], expected, atol=1e-4)
    assert "TP53" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def anndata(matrix):
    with h5py.File("cells.h5ad", "w") as file:
        file.create_group("X").attrs.update({"encoding-type": "csr_matrix", "shape": matrix.shape})
        for part in ("data", "indices", "indptr"):
            file["X"][part] = getattr(matrix, part)
        for key, index, columns in (("obs", SAMPLES, ["status", "age"]), ("var", GENES, [])):
            frame = file.create_group(key)
            frame.attrs.update({"encoding-type": "dataframe", "_index": "_index"})
            frame.attrs["column-order"], frame["_index"] = columns, index
        status = file["obs"].create_group("status")
        status.attrs.update({"encoding-type": "categorical", "ordered": False})
        status["categories"], status["codes"] = ["normal", "tumour"], 1 * (STATUS == "tumour")
        file["obs"]["age"] = np.arange(N) % 7
    return "cells.h5ad"


def test_anndata_stays_sparse_beside_its_covariates(capsys, monkeypatch):
    monkeypatch.setattr(tables, "_FEW_CELLS", 0)
    counts = np.maximum(VALUES, 0)
    table = fl.read(anndata(sparse.csr_array(counts)))
    dense = np.c_[counts[:, :1], np.arange(N) % 7, counts[:, 1:]]
    X = prepare(table, "status ~ TP53 + age + MYC + EGFR + KRAS").X
    assert sparse.issparse(X)
    assert_array_equal(X.toarray(), dense)
    flags = ["--response", "status", "--l1", "0.02", "--unpenalized", "age", "--out", "out"]
    found = printed(capsys, "fit", "cells.h5ad", *flags)
    model = fl.fit(dense, STATUS, fl.L1(0.02), unpenalized=[1])
    assert found["objective"] == pytest.approx(model.objective, abs=1e-9)
    assert_allclose(fl.load("out/model.npz").predict_proba(table), model.predict_proba(dense), 1e-5)


def test_plink_goes_to_predictions_without_being_unpacked(capsys):
    calls = np.clip(np.round(VALUES + 1), 0, 2)
    calls[3, 0] = np.nan
    y = 1 + (STATUS == "tumour")
    to_bed("a.bed", calls.copy(), {"iid": SAMPLES, "sid": GENES, "pheno": y})
    calls[3, 0] = np.nanmean(calls[:, 0])
    flags = ["--response", "phenotype", "--l1", "0.05", "--folds", "3", "--out", "out"]
    found, model = printed(capsys, "cv", "a.bed", *flags), fl.fit(calls, y, fl.L1(0.05))
    assert found["objective"] == pytest.approx(model.objective, abs=1e-7)
    assert main(["predict", "out", "a.bed", "--out", "p.csv"]) == 0
    assert_allclose(pd.read_csv("p.csv").iloc[:, -2:], model.predict_proba(calls), atol=1e-4)

    age = np.random.default_rng(1).normal(size=len(y)) + y
    pd.DataFrame({"age": age}, SAMPLES)[::-1].to_csv("clinical.csv")
    samples = ["--samples", "clinical.csv"]
    flags += [*samples, "--unpenalized", f"age,{GENES[1]}_A1", "--drop", f"{GENES[2]}_A1"]
    found = printed(capsys, "cv", "a.bed", *flags, "--out", "adjusted")
    X = np.column_stack([age, np.delete(calls, 2, axis=1)])
    model = fl.fit(X, y, fl.L1(0.05), unpenalized=[0, 2])
    assert found["objective"] == pytest.approx(model.objective, abs=1e-7)
    assert main(["predict", "adjusted", "a.bed", *samples, "--out", "q.csv"]) == 0
    assert_allclose(pd.read_csv("q.csv").iloc[:, -2:], model.predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("writer", ["write_sav", "write_dta"])
def test_value_labels_become_levels(writer):
    frame = pd.DataFrame({"stage": [2, 1, 3, 1], "age": [50.0, 90.0, 61.0, 70.0]})
    labels = {"stage": {1: "low", 2: "mid", 3: "high"}, "age": {90: "90 or over"}}
    getattr(pyreadstat, writer)(frame, "study", variable_value_labels=labels)
    table = fl.read("study")
    assert list(table["stage"]) == ["mid", "low", "high", "low"]
    assert list(table["stage"].cat.categories) == ["low", "mid", "high"]
    assert list(table["age"]) == [50, 90, 61, 70] and "90 or over" in table.attrs["notes"][0]


def test_sas_transport_and_r_files():
    frame = pd.DataFrame(VALUES, columns=GENES).assign(STATUS=STATUS.astype(object))
    pyreadstat.write_xport(frame, "study.xpt")
    rdata.write_rds("study.rds", frame.astype({"STATUS": "category"}))
    for table in map(fl.read, ("study.xpt", "study.rds")):
        assert_allclose(table[GENES], VALUES, rtol=1e-14)
        assert list(table["STATUS"]) == list(STATUS)


def test_a_missing_extra_gives_its_command(monkeypatch):
    file = anndata(sparse.csr_array(VALUES))
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(fl.InputError, match=r"pip install 'fusedlogit\[anndata\]'"):
        fl.read(file)


def test_a_file_without_a_header():
    file = write("a.data", *([*row, status] for row, status in zip(VALUES, STATUS, strict=True)))
    with pytest.raises(fl.InputError, match="header=False"):
        fl.read(file)
    table = fl.read(file, header=False)
    assert list(table) == ["V1", "V2", "V3", "V4", "V5"]
    assert_array_equal(table.iloc[:, :4], VALUES)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (lambda: series_matrix(end="1007_s_at"), "cut short"),
        (lambda: write("a.gct", ["#1.2"], [9, N], ["Name", "D", *SAMPLES], *by_gene(0)), "9 feat"),
        (lambda: write("a", ["% Iris"], ["@RELATION iris"], ["@DATA"], ["1,2"]), "ARFF"),
        (lambda: write("a", ["1 3:0.5 7:1"], ["-1 2:0.25"]), "libsvm"),
        (lambda: write("a", ["<!DOCTYPE html>"], ["<p>Not found"]), "web page"),
        (
            lambda: write("a", ["x", "t"], [1, "10:30:00"], [2, "11:00:00"], [3, "10:30:00"]),
            "times",
        ),
    ],
)
def test_what_is_no_table_is_named(file, message):
    with pytest.raises(fl.InputError, match=message):
        fl.read(file())


def test_a_workbook_names_what_it_passes_over():
    book = openpyxl.Workbook()
    book.active.title, book.active.sheet_state, sheet = "old", "hidden", book.create_sheet("new")
    for row in [["x", "y"], [9, 9]]:
        book["old"].append(row)
    for row in [["x", "y", "z"], [1, 0, "#N/A"], ["#N/A"] * 3, [2, 1, "#DIV/0!"]]:
        sheet.append(row)
    book.active = 1
    book.save("a.xlsx")
    table = fl.read("a.xlsx")
    assert table.to_dict("list") == {"x": [1, 2], "y": [0, 1]}
    assert all(word in str(table.attrs["notes"]) for word in ("'old'", "row 3", "'z'"))
    sheet["C2"], sheet["C4"] = datetime.timedelta(hours=30), datetime.timedelta(hours=2)
    book.save("a.xlsx")
    with pytest.raises(fl.InputError, match="durations"):
        fl.read("a.xlsx")


def test_parquet_keeps_categories_of_numbers_and_leaves_out_the_index():
    frame = pd.DataFrame({"dose": pd.Categorical([20, 10, 20]), "x": [0.1, 0.2, 0.4]}, [7, 3, 5])
    frame.to_parquet("a.parquet")
    table = fl.read("a.parquet")
    assert list(table) == ["dose", "x"] and list(table["x"]) == [0.1, 0.2, 0.4]
    assert list(map(str, table["dose"].cat.categories)) == ["10", "20"]


def test_a_sample_is_not_matched_to_one_whose_name_it_only_begins_with():
    def counts(*names):
        return write("counts.txt", [*COUNTED, *names], ["A", 1, 1, 9, "+", 9, 5, 7, 1])

    samples = write("s.tsv", ["sample", "stage"], ["P1", 1], ["P2", 2], ["P2-late", 4], ["P3", 3])
    table = fl.read(counts("bam/P3_L1.bam", "P2-late_L2.bam", "P2_L10.bam"), samples=samples)
    assert list(table["stage"]) == [3, 4, 2]
    with pytest.raises(fl.InputError, match=r"no row for 'P2_late\.bam'"):
        fl.read(counts("P1.bam", "P2_late.bam", "P3.bam"), samples=samples)


@pytest.mark.parametrize(("code", "word"), [("-666", "na"), ("-666.0", "Na")])
def test_the_missing_codes_of_gct_are_no_numbers(code, word):
    head = [["#1.3"], [2, 3, 0, 1], ["id", "S1", "S2", "S3"], ["dose", code, 1.5, word]]
    table = fl.read(write("a.gct", *head, ["G", code, 2, 4], ["H", -3, word, 1]))
    assert_array_equal(table.T, [[np.nan, 1.5, np.nan], [np.nan, 2, 4], [-3, np.nan, 1]])
    # Among intensities that run as low, it is one of them.
    table = fl.read(write("a.gct", *head, ["G", code, 2, 4], ["H", -650, -702, 1]))
    assert_array_equal(table.T, [[np.nan, 1.5, np.nan], [-666, 2, 4], [-650, -702, 1]])


@pytest.mark.parametrize("ends", [([], []), ([""], [""]), ([""], []), ([], [""])])
def test_cbioportal_s_words_for_a_gap_however_its_lines_end(ends):
    stages = ["I", "Completed", "[Completed]", "[NULL]", "[not available]", "na", "Not Applicable"]
    above = [["#Patient", "Stage", "T"], ["#STRING", "STRING", "STRING"], ["#1", 1, 1]]
    rows = [["PATIENT_ID", "STAGE", "T0"], *([f"P{i}", s, "T1"] for i, s in enumerate(stages))]
    table = fl.read(write("c.txt", *(r + ends[0] for r in above), *(r + ends[1] for r in rows)))
    assert table["STAGE"].dropna().to_dict() == {"P0": "I", "P1": "Completed"}
    genes = write("g.txt", ["Hugo_Symbol", "S1", "S2"], ["A", "na", 2], ["B", "[Not Available]", 1])
    assert_array_equal(fl.read(genes), [[np.nan, np.nan], [2, 1]])


@pytest.mark.parametrize(
    ("comment", "samples"),
    [
        ('# Program:featureCounts v2.0.6; Command:"--extraAttributes" "name,level" "-a"', "AB"),
        ("", ["A.bam", "B.bam"]),
    ],
)
def test_a_numeric_attribute_of_featurecounts_is_no_sample(comment, samples):
    rows = [[gene, 1, 1, 9, "+", 9, "x", 2, 5, k] for k, gene in enumerate(GENES)]
    table = fl.read(write("a.txt", [comment], [*COUNTED, "name", "level", *samples], *rows))
    assert list(table.index) == list(samples)
    assert_array_equal(table, [[5, 5, 5, 5], [0, 1, 2, 3]])


def test_a_clinical_column_with_a_gene_s_name_is_kept_or_refused(capsys):
    samples = write("s.tsv", ["sample", "EGFR"], *zip(SAMPLES, STATUS, strict=True))
    table = fl.read(copy_number(), samples=samples)
    assert list(table["EGFR.sample"]) == list(STATUS)
    assert_array_equal(table[GENES], VALUES)
    assert main(["fit", copy_number(), "--samples", samples, "--response", "EGFR"]) == 2
    assert "have 'EGFR'" in capsys.readouterr().err


def test_entries_that_repeat_a_place_in_sparse_anndata_add_up():
    parts = np.tile([1.0, 2, 4], N), np.tile([2, 0, 2], N), np.arange(N + 1) * 3
    table = fl.read(anndata(sparse.csr_array(parts, shape=(N, 4))))
    assert_array_equal(table[GENES], np.tile([2, 0, 5, 0], (N, 1)))


@pytest.mark.parametrize("levels", [[3.0, 1.0, 2.0], np.float32([0.3, 0.1, 0.2]), [True, False]])
def test_levels_keep_their_type_and_only_an_order_that_the_file_has(levels):
    codes = np.arange(N)[::-1] % len(levels)
    grade = pd.Categorical.from_codes(codes, levels, ordered=True)
    with h5py.File(anndata(sparse.csr_array(VALUES)), "a") as file:
        status = file["obs/status"]
        del status["categories"], status["codes"]
        status["categories"], status["codes"], status.attrs["ordered"] = levels, codes, True
    pd.DataFrame({"status": grade, "x": VALUES[:, 0]}).to_parquet("a.parquet")
    declared, unknown = (fl.read(file)["status"] for file in ("cells.h5ad", "a.parquet"))
    assert list(declared) == list(unknown) == list(grade)
    assert declared.cat.ordered and list(declared.cat.categories) == list(levels)
    assert not unknown.cat.ordered and list(unknown.cat.categories) == sorted(levels)


@pytest.mark.parametrize(
    ("index", "names"),
    [
        (pd.Index([7, 3, 5], name="patient"), ["7", "3", "5"]),
        (pd.RangeIndex(4, 7, name="patient"), ["4", "5", "6"]),
        (
            pd.MultiIndex.from_arrays([[7, 7, 5], [1, 2, 1]], names=["patient", "visit"]),
            ["7_1", "7_2", "5_1"],
        ),
    ],
)
def test_parquet_s_named_index_names_the_rows(index, names):
    pd.DataFrame({"site": list("abc"), "x": [0.1, 0.2, 0.4]}, index).to_parquet("a.parquet")
    table = fl.read("a.parquet")
    assert list(table.index) == names and list(table) == ["site", "x"]
    patients = fl.read("a.parquet", factors="patient")["patient"]
    assert list(patients) == list(index.get_level_values("patient"))


@pytest.mark.parametrize("writer", ["write_sav", "write_dta"])
def test_codes_stay_distinct_whatever_their_labels(writer):
    labels = {"pain": {1: "none", 2: " ", 3: "some", 4: "some ", 5: "worst"}}
    frame = pd.DataFrame({"pain": [5, 4, 3, 2, 1], "x": [1, 2, 4, 0, 3]})
    getattr(pyreadstat, writer)(frame, "study", variable_value_labels=labels)
    assert list(fl.read("study")["pain"]) == ["worst", "some (4)", "some (3)", "2", "none"]


def test_a_comment_does_not_make_a_table_cbioportal_s():
    rows = [["# exported"], ["sample", "PATIENT_ID", "x"], ["S1", "P1", 1], ["S2", "P1", 2]]
    table = fl.read(write("a.tsv", *rows))
    assert list(table.index) == ["S1", "S2"] and list(table) == ["PATIENT_ID", "x"]


@pytest.mark.parametrize(("drop", "left"), [("B", ["A"]), ("B.1", ["A", "B"])])
def test_a_dropped_gene_takes_its_repeats_along(drop, left):
    file = write("a.txt", ["Hugo_Symbol", "S1", "S2"], ["A", 1, 2], ["B", 4, 5], ["B", 9, 1])
    assert list(fl.read(file, drop=drop)) == left


def test_odd_numbers_do_not_hide_a_download():
    rows = [["Hugo_Symbol", "Entrez_Gene_Id", "S1", "S2"], ["A", 7, "1,5", "0,25"], ["B", 8, 4, 5]]
    assert_array_equal(fl.read(write("a.txt", *rows)), [[1.5, 4], [0.25, 5]])
    with pytest.raises(fl.InputError, match="row 4, column 'S2' has '-Inf'"):
        fl.read(write("a.txt", *rows, ["C", 9, 1, "-Inf"]))


def test_a_download_s_samples_can_go_by_another_name():
    rows = ([f"biopsy {i}", i, "x"] for i in range(N)[::-1])
    samples = write("s.tsv", ["title", "dose", "note"], *rows)
    table = fl.read(series_matrix(), samples=samples, id="title", drop="note")
    assert list(table["dose"]) == list(range(N)) and "note" not in table
    with pytest.raises(fl.InputError, match="no column 'titel'"):
        fl.read(series_matrix(), id="titel")


def test_a_first_sample_is_neither_a_header_nor_a_title():
    with pytest.raises(fl.InputError, match="no header"):
        fl.read(write("genes.txt", *by_gene()))
    doses = fl.read(write("a.txt", ["gene", 0.5, 1, 2], ["A", 1, 2, 1], ["B", 0.2, 0.7, 3]))
    assert list(doses) == ["0.5", "1", "2"] and "header=False" in doses.attrs["notes"][0]
    masses = write("a.txt", ["id", 301.2, 98.7, 455.1], ["A", 0, 2e4, 1e5], ["B", 3e5, 0, 4e3])
    assert list(fl.read(masses)) == ["301.2", "98.7", "455.1"]
    rows = [["B", -1, "", ""], *([status, 1, 2, 3] for status in STATUS)]
    assert list(fl.read(write("a.txt", *rows), header=False)["V2"]) == [-1] + [1] * N


def test_a_sparse_column_can_be_a_factor():
    counts = np.maximum(VALUES, 0).round()
    table = fl.read(anndata(sparse.csr_array(counts)), factors="MYC")
    assert table["MYC"].dtype == "category" and list(table["MYC"]) == list(counts[:, 1])


def test_a_label_that_means_missing_is_noted():
    labels = {"pain": {1: "N/A", 2: "mild"}}
    frame = pd.DataFrame({"pain": [1, 2, 2], "x": [1, 2, 4]})
    pyreadstat.write_sav(frame, "a.sav", variable_value_labels=labels)
    table = fl.read("a.sav")
    assert list(table["pain"].cat.categories) == ["mild"] and "'N/A'" in table.attrs["notes"][0]


def test_a_dropped_row_leaves_the_classes_whole_numbers():
    file = write("a.tsv", ["y", "x"], ["", 1], *([i % 2, i * 7 % 11] for i in range(12)))
    flags = ["--response", "y", "--missing", "drop", "--l1", "0.05", "--out", "out"]
    assert main(["fit", file, *flags]) == 0
    assert list(map(str, fl.load("out/model.npz").classes)) == ["0", "1"]


def r_file(name):
    return Path(__file__).with_name("r_files") / f"{name}.rds"


def test_the_classes_of_r_s_columns():
    table = fl.read(r_file("classes"))
    assert list(table["sex"]) == ["male", "female", "male"]
    assert_array_equal(table[["score", "z"]].T, [[np.nan, 2, 3], [-1, 0, 1]])
    assert list(table["arm"].isna()) == [False, True, False]
    assert list(table["grade"].cat.categories) == ["low", "high"] and table["grade"].cat.ordered
    for name, message in [("repeated", "duplicate column names: 'x'"), ("matrix", "'m' is a")]:
        with pytest.raises(fl.InputError, match=message):
            fl.read(r_file(name))


def test_a_grouped_tibble_packed_by_zstd():
    table = fl.read(r_file("tibble"))
    assert table.astype(object).where(table.notna(), None).to_dict("list") == {
        "site": ["a", "b", "a"],
        "reads": [3e9, None, -5],
        "sex": ["male", "female", None],
        "pain": ["some (1)", "2", "some (3)"],
        "arm": ["u", "v", None],
        "dose": [1, None, 3],
        "treated": [1, None, 0],
        "wait": [1, 2, 4],
    }
    assert list(table["arm"].cat.categories) == ["v", "u"]


def test_a_matrix_of_r():
    table = fl.read(r_file("counts"))
    assert list(table.index) == ["a", "b"] and list(table) == ["V1", "V2"]
    assert_array_equal(table, [[1, 3], [np.nan, 4]])
