"""Files of samples reach the right people: PLINK's tables, and several files at once."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose, assert_array_equal

import fusedlogit as fl
from fusedlogit._cli import main
from fusedlogit._cli.arguments import parse
from fusedlogit._cli.console import Console
from fusedlogit._cli.training import read_training

N = 12
CALLS = np.random.default_rng(0).binomial(2, 0.4, (N, 3)).astype(np.int8)
BMI = 20.5 + np.arange(N)
PEOPLE = {
    "each FID is another's IID": [(str(i + 1), str(N - i)) for i in range(N)],
    "IIDs repeat": [(f"F{i // 3}", str(i % 3 + 1)) for i in range(N)],
    "no families": [("0", f"P{i}") for i in range(N)],
}
UNIQUE = PEOPLE["each FID is another's IID"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def genotypes(people):
    families, individuals = zip(*people, strict=True)
    to_bed("a.bed", CALLS, {"fid": families, "iid": individuals, "pheno": [1, 2] * (N // 2)})


def write(name, header, people, *columns, delimiter=" "):
    """With the people in the opposite order."""
    rows = [map(str, [*ids, *cells]) for ids, *cells in zip(people, *columns, strict=True)]
    Path(name).write_text("\n".join([header, *map(delimiter.join, rows[::-1]), ""]).lstrip("\n"))
    return name


def training(command):
    """What a command would fit."""
    arguments = parse(command.split())
    models = list(arguments.models.values()) if "models" in arguments else [arguments]
    return read_training(arguments, models, Console())


@pytest.mark.parametrize("people", PEOPLE)
@pytest.mark.parametrize(
    ("header", "delimiter", "name"),
    [
        ("FID IID bmi", " ", "bmi"),
        ("##a comment\n#FID\tIID\tbmi", "\t", "bmi"),
        ("FID IID\tbmi", " \t ", "bmi"),
        ("FID\tIID\tbmi", " ", "bmi"),
        ("  FID   IID   bmi ", "    ", "bmi"),
        ("FID,IID,bmi", ",", "bmi"),
        ("family person bmi", " ", "bmi"),
        ("", "\t", "PHENO1"),
        ("", " \t", "PHENO1"),
    ],
)
def test_people_are_matched_by_both_ids(people, header, delimiter, name):
    genotypes(PEOPLE[people])
    cells = ["-9", "NA", "-9.0", "na", *BMI[4:]]
    write("p.txt", header, PEOPLE[people], cells, delimiter=delimiter)
    table = training(f"fit a.bed --samples p.txt --response {name} --missing drop").table
    assert_array_equal(table[name], [*[np.nan] * 4, *BMI[4:]])


@pytest.mark.parametrize(("header", "name"), [("#IID y", "y"), ("IID y", "y"), ("", "PHENO1")])
def test_an_iid_alone_must_be_one_person_s(header, name):
    command = f"fit a.bed --samples p.txt --response {name} --missing drop"
    genotypes(UNIQUE)
    write("p.txt", header, [person[1:] for person in UNIQUE], [-9, *BMI[1:]])
    assert_array_equal(training(command).table[name], [np.nan, *BMI[1:]])
    genotypes([(f"F{i}", str(max(i, 1))) for i in range(N)])
    with pytest.raises(fl.InputError, match="'1' in several families"):
        training(command)


def test_other_families_are_other_people_unless_iid_is_asked_for():
    genotypes(UNIQUE)
    write("p.txt", "#FID IID bmi", [("X", individual) for _, individual in UNIQUE], BMI)
    with pytest.raises(fl.InputError, match="matched by FID and IID"):
        training("fit a.bed --samples p.txt --response bmi")
    table = training("fit a.bed --samples p.txt --response bmi --id IID --drop #FID").table
    assert_array_equal(table["bmi"], BMI)


def test_zero_is_missing_only_for_cases_and_controls():
    genotypes(UNIQUE)
    codes, usual = [0, 1, 2] * 4, [0, 1] * 6
    write("p.txt", "FID IID ill smoking usual", UNIQUE, codes, codes, usual)
    start = "fit a.bed --samples p.txt --missing drop --unpenalized smoking --response"
    table = training(f"{start} ILL").table
    assert list(table["ill"].isna()) == [True, False, False] * 4
    assert list(table["smoking"]) == codes
    assert list(training(f"{start} ill --loss ordinal").table["ill"]) == codes
    assert list(training(f"{start} usual").table["usual"]) == usual
    for name, zero in (("a.pheno", np.nan), ("a.covar", 0)):
        table = fl.read(write(name, "", UNIQUE, codes))
        assert_array_equal(table.iloc[::-1, 0], [zero, 1, 2] * 4)


def test_minus_nine_is_a_value_in_other_tables_and_refused_where_in_doubt():
    genotypes(UNIQUE)
    changes = list(range(-10, 2))
    write("p.csv", "person,change", [person[1:] for person in UNIQUE], changes, delimiter=",")
    assert list(training("fit a.bed --samples p.csv --response change").table["change"]) == changes
    write("p.txt", "FID IID change", UNIQUE, changes)
    with pytest.raises(fl.InputError, match="-9 beside -8 or -10"):
        training("fit a.bed --samples p.txt --response change --missing drop")


@pytest.mark.parametrize("people", PEOPLE)
@pytest.mark.parametrize(
    ("file", "header"), [("b.fam", ""), ("b.psam", "#FID IID PAT MAT SEX PHENO1")]
)
def test_a_pedigree_describes_any_data(people, file, header):
    zeros, people = [0] * N, PEOPLE[people]
    write(file, header, people, zeros, zeros, [0, 1, 2] * 4, [2, 1, 0, -9] * 3)
    names = [p[1] if len({iid for _, iid in people}) == N else "_".join(p) for p in people]
    pd.DataFrame({"x": BMI}, names).to_csv("data.csv")
    table = fl.read("data.csv", samples=file)
    assert_array_equal(table.T, [[np.nan, 1, 2] * 4, [2, 1, np.nan, np.nan] * 3, BMI])


def test_dosages_keep_their_zeros_and_ids_are_no_features():
    zeros, header = [0] * N, "FID IID PAT MAT SEX PHENOTYPE a b c"
    write("a.raw", header, UNIQUE, zeros, zeros, [1] * N, [0, 1, 2] * 4, *CALLS.T)
    table = fl.read("a.raw")[::-1]
    assert list(table) == ["SEX", "PHENOTYPE", "a", "b", "c"]
    assert_array_equal(table.iloc[:, 1:], np.c_[[np.nan, 1, 2] * 4, CALLS])


@pytest.mark.parametrize("command", ["cv", "compare --model a="])
def test_families_can_be_the_subjects(command):
    genotypes(people := PEOPLE["IIDs repeat"])
    write("p.txt", "FID IID phenotype", people, BMI)
    found = training(f"{command} a.bed --samples p.txt --response phenotype --subjects FID")
    assert list(found.subjects) == [family for family, _ in people]
    assert_array_equal(found.table["phenotype"], BMI)  # in place of the .fam file's


def test_phenotypes_and_covariates_in_two_files_reach_a_prediction(capsys):
    genotypes(people := PEOPLE["IIDs repeat"])
    age = np.arange(N) ** 2 % 7
    write("a.txt", "", people, BMI)
    write("b.txt", "", people[::-1], age[::-1])
    files = "a.bed --samples a.txt --samples b.txt"
    flags = "--response PHENO1 --unpenalized PHENO2 --loss gaussian --out out --json"
    assert main(f"fit {files} {flags}".split()) == 0
    X = np.c_[np.ones(N), age, CALLS]
    expected = np.linalg.lstsq(X, BMI)[0]
    assert json.loads(capsys.readouterr().out)["coef"]["PHENO2"] == pytest.approx(expected[1], 1e-4)
    assert main(f"predict out {files} --out p.csv".split()) == 0
    assert_allclose(pd.read_csv("p.csv")["prediction"], X @ expected, 1e-5)


def test_several_files_of_samples_are_joined():
    names = [f"S{i}" for i in range(N)]
    pd.DataFrame({"x": BMI}, names).to_csv("data.csv")
    pd.DataFrame({"a": BMI + 1, "same": BMI, "other": 1}, names).to_csv("one.csv")
    pd.DataFrame({"b": BMI + 2, "same": BMI, "other": 2}, names)[::-1].to_csv("two.csv")
    table = fl.read("data.csv", samples=["one.csv", Path("two.csv")])
    assert list(table) == ["a", "same", "other", "b", "other.sample", "x"]
    assert list(table.iloc[0]) == [21.5, 20.5, 1, 22.5, 2, 20.5]
    with pytest.raises(fl.InputError, match=r"one\.csv.*two\.csv have 'other'"):
        training("fit data.csv --samples one.csv --samples two.csv --response other")


def test_samples_of_one_patient_are_held_out_together():
    patients = [f"P{i // 2}" for i in range(N)]
    pd.DataFrame({"x": BMI}, [f"{p}-0{i % 2}" for i, p in enumerate(patients)]).to_csv("data.csv")
    header = "#Patient\tStatus\n#STRING\tSTRING\nPATIENT_ID\tSTATUS"
    write("c.txt", header, [[patient] for patient in patients[::2]], "ababab", delimiter="\t")
    assert list(training("cv data.csv --samples c.txt --response STATUS").subjects) == patients
