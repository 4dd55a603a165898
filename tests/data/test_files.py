"""Files as people save them read like clean ones, and ambiguous ones are refused by cause."""

import codecs
import csv
import gzip
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fusedlogit._data.files import join_samples, read_labels, read_sheet, to_frame
from fusedlogit._errors import InputError

CLEAN = pd.DataFrame(
    {
        "outcome": ["sain", "atteint", "sain", "atteint"],
        "größe": [1.5, -0.25, 1234.5, 3e-7],
        "age": [61.0, 47.0, 55.0, 70.0],
        "site": ["left, upper", "right", "right", "left, upper"],
        "dose": [1.125, 2.25, 3.375, 4.5],
    }
)
NAMES = ["P1", "P2", "P3", "P4"]


def text(**options) -> str:
    return CLEAN.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def lines(change) -> str:
    return "\n".join(change(line) for line in text(sep=";").splitlines())


@pytest.fixture
def save(tmp_path):
    def save(content, name="data.csv"):
        file = tmp_path / name
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return file

    return save


def assert_clean(sheet, expected=CLEAN):
    assert to_frame(sheet).to_dict("list") == expected.to_dict("list")
    assert list(to_frame(sheet)) == list(expected)


SAVED = {
    "commas": text(),
    "tabs": text(sep="\t"),
    "bars": text(sep="|"),
    "spaces": text(sep=" ", quoting=csv.QUOTE_NONNUMERIC),
    "semicolons": text(sep=";"),
    "decimal commas": text(sep=";", decimal=","),
    "quoted decimal commas": text(decimal=","),
    "thousands": text(sep="\t").replace("1234.5", "1,234.5"),
    "German thousands": text(sep=";", decimal=",").replace("1234,5", "1.234,5"),
    "French thousands": text(sep=";", decimal=",").replace("1234,5", "1\u202f234,5"),
    "minus sign": text().replace("-0.25", "\u22120.25"),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "BOM": codecs.BOM_UTF8 + text().encode(),
    "UTF-16": text(sep="\t").encode("utf-16"),
    "UTF-16 without a BOM": text().encode("utf-16-be"),
    "Windows-1252": text().encode("cp1252"),
    "decomposed accents": text().replace("ö", "o\u0308"),
    "CRLF": text(lineterminator="\r\n"),
    "CR": text(lineterminator="\r"),
    "gzip": gzip.compress(text().encode()),
    "Excel's hint": "sep=;\n" + text(sep=";"),
    "title": "Study 7, second export\n\n" + text(),
    "padded title": "Study 7;;;;\nDate:;2024-01-02;;;\n;;;;\n" + text(sep=";"),
    "empty rows": text().replace("\n", "\n,,,,\n  \n"),
    "empty columns": lines(lambda line: f";{line.replace(';', ';;', 1)};;"),
    "empty named column": text().replace("dose", "dose,notes"),
    "stray spaces": lines(lambda line: " " + line.replace(";", " ;\u00a0") + "\t"),
    "code fence": f"```csv\n{text()}```\n",
    "rule under the header": text().replace("\n", "\n---,---,---,---,---\n", 1),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_read_like_the_clean_file(save, form):
    sheet = read_sheet(save(SAVED[form]))
    assert_clean(sheet)
    assert sheet.row_names is None
    assert ("title" in form) == any("skipped 'Study 7" in note for note in sheet.notes)


@pytest.mark.parametrize("label", ["", False, "sample", "Unnamed: 0"])
@pytest.mark.parametrize("title", ["", "Study 7\n"])
def test_row_names_are_kept_and_are_no_feature(save, label, title):
    content = CLEAN.set_axis(NAMES).to_csv(index_label=label, sep="\t")
    sheet = read_sheet(save(title + content))
    assert_clean(sheet)
    assert sheet.row_names == NAMES
    assert "rows' names" in sheet.notes[-1]


def test_row_numbers_give_way_to_names(save):
    content = pd.concat([pd.Series(NAMES, name="sample"), CLEAN], axis=1).to_csv()
    sheet = read_sheet(save(content))
    assert_clean(sheet)
    assert sheet.row_names == NAMES


def test_a_column_that_is_needed_is_not_taken_for_names(save):
    sheet = read_sheet(save("site,x\nleft,1\n"), keep=["site"])
    assert to_frame(sheet).to_dict("list") == {"site": ["left"], "x": [1]}


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("data")
    for row in [["Study 7"], [], list(CLEAN), *CLEAN.to_numpy().tolist()]:
        sheet.append([None, *row])
    sheet["C4"] = "1,5"  # a number typed as text
    other = book.create_sheet("other")
    other.append(["a", "b"])
    other.append([1, "n.d."])
    other.append([2, 3])
    book.save(file := tmp_path / "data.xlsx")
    assert_clean(read_sheet(file))
    assert "'other'" in read_sheet(file).notes[0]
    with pytest.raises(InputError, match="row 2 has 'n.d.'"):
        to_frame(read_sheet(file, worksheet="other"))
    with pytest.raises(InputError, match="no sheet 'third'"):
        read_sheet(file, worksheet="third")


def test_numbers_stored_as_text_in_a_workbook(tmp_path):
    pd.DataFrame({"x": ["1,234", "7"], "y": [1.234, 2]}).to_excel(file := tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="'1,234' may be 1.234 or 1234"):
        read_sheet(file)
    assert to_frame(read_sheet(file, decimal=",")).to_numpy().tolist() == [[1.234, 1.234], [7, 2]]


def test_parquet_keeps_values_names_and_the_order_of_levels(tmp_path):
    grade = pd.Categorical(["low", "high", "mid", "low"], ["low", "mid", "high"], ordered=True)
    table = CLEAN.assign(grade=grade, small=np.float32([0.1, 0.2, 0.3, 0.4])).set_axis(NAMES)
    table.to_parquet(file := tmp_path / "data.parquet")
    sheet = read_sheet(file)
    assert_clean(sheet, table)
    assert sheet.row_names == NAMES
    assert to_frame(sheet)["grade"].dtype == grade.dtype
    table.assign(age=[1, None, 2, 3]).to_parquet(file)
    with pytest.raises(InputError, match="'age' has a missing value in row 2"):
        to_frame(read_sheet(file))


def test_features_in_rows(save):
    turned = CLEAN.set_axis(NAMES).T
    sheet = read_sheet(save(turned.to_csv(index_label="gene")), features_in_rows=True)
    assert_clean(sheet)
    assert sheet.row_names == NAMES
    file = save(turned.assign(about="a gene").to_csv())
    with pytest.raises(InputError, match="row 3, column 'about'.*--drop"):
        to_frame(read_sheet(file, features_in_rows=True))
    sheet = read_sheet(file, features_in_rows=True, drop=["about", "dose"])
    assert_clean(sheet, CLEAN.drop(columns="dose"))


def test_wide_files_are_read_exactly(save):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 1300))).add_prefix("g")
    table.insert(700, "y", list("ababa"))
    assert_clean(read_sheet(save(table.to_csv(index=False, sep=";", decimal=","))), table)


REFUSED = [
    (text().replace("sain", "Sain", 1), r"only in case: 'Sain' \(row 2\) and 'sain' \(row 4\)"),
    (text().replace("47.0", "n.d."), "'age' holds numbers, but row 3 has 'n.d.'"),
    (text().replace("47.0", "4_7"), "row 3 has '4_7'"),
    (text().replace("47.0", "inf"), "row 3 has 'inf'"),
    (text().replace("47.0", "1e999"), "row 3 has '1e999'"),
    (text().replace("47.0", ""), "'age' has a missing value in row 3"),
    (text().replace("right", "NA", 1), r"'site' has a missing value \('NA'\) in row 3"),
    (text().replace("sain", "#REF!", 1), r"'outcome' has a missing value \('#REF!'\) in row 2"),
    (text().replace("sain", "?", 1), r"'outcome' has a missing value \('\?'\) in row 2"),
    (text().replace(".0,", " years,"), "'age' holds numbers with a unit"),
    (text().replace("dose", "age"), "duplicate column names: 'age'"),
    (text().replace("4.5\n", "4,5\n"), "row 5: '5' is in a column that has no name"),
    (text().replace("\n", "\nclass,cm,years,side,mg\n", 1), "row 2 has 'cm'.*units"),
    (text() + "Total,1,2,x,3\n", "row 6: 'Total' looks like a summary"),
    (text(sep=";").replace("right", '"right'), "line 3: a quotation mark"),
    (text(sep=";", decimal=",").replace("2,25", "2.25"), "row 3 has '2.25'.*decimal comma"),
    ("x,y\n1.5,a\nn.d.,b\n2.5,a\n", "'x' holds numbers, but row 3 has 'n.d.'"),
    ("y,seen\na,2024-01-02\na,2024-01-03\n", "'seen' holds dates"),
    (",x\n0.5,1\n0.7,2\n", "first column holds numbers but has no name"),
    ("y;x\na;1.234\na;5.678\n", "'1.234' may be 1.234 or 1234.*--decimal"),
    ("y\tx\na\t1,234\na\t567\n", "'1,234' may be 1.234 or 1234"),
    ("y,x\n", "no rows"),
    ("", "is empty"),
    (" \n", "is empty"),
    (gzip.compress(text().encode())[:-20], "damaged gzip"),
    (b"PK\x03\x04 and no more", "cannot be read as a workbook"),
    (b"PAR1\0 and no more", "damaged Parquet"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81", "is not text"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[m for _, m in REFUSED])
def test_ambiguous_files_are_refused_by_cause(save, content, message):
    with pytest.raises(InputError, match=message):
        to_frame(read_sheet(save(content)))


def test_options_settle_what_is_ambiguous(save):
    file = save("y;x;snp;junk\na;1.234;Aa;n.d.\na;5.678;AA;1\n")
    for mark, expected in ((".", [1.234, 5.678]), (",", [1234, 5678])):
        table = to_frame(read_sheet(file, decimal=mark), ["x", "snp"], factors=["snp"])
        assert table.to_dict("list") == {"x": expected, "snp": ["Aa", "AA"]}


def test_labels_that_resemble_missing_values_or_booleans(save):
    table = to_frame(read_sheet(save("x,er,drug,ill\n1,+,None,TRUE\n2,-,A,False\n")))
    assert table.to_numpy().tolist() == [[1, "+", "None", True], [2, "-", "A", False]]


def test_a_file_too_large_for_memory_is_refused(save, monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda name: 1000, raising=False)  # pages, and their size
    for content in (gzip.compress(b"1," * 10**6), b"," * 1000 + b"\n" * 1000):
        with pytest.raises(InputError, match="would need about .* GB"):
            read_sheet(save(content))


def test_samples_are_joined_by_name(save):
    data = read_sheet(save("gene,1,2,3\ng1,0.1,0.2,0.3\ng2,4,5,6\n"), features_in_rows=True)

    def joined(rows):
        return join_samples(data, read_sheet(save("id,y\n" + rows, "samples.csv")))[1]

    samples = joined("3,c\n9,z\n1,a\n2,b\n")
    assert to_frame(samples)["y"].tolist() == ["a", "b", "c"]
    assert "'9' not in the data" in samples.notes[-1]
    with pytest.raises(InputError, match="no row for '2'.*It has '02'"):
        joined("3,c\n1,a\n02,b\n")
    with pytest.raises(InputError, match="duplicate sample names: '1'"):
        joined("3,c\n1,a\n2,b\n1,b\n")
    with pytest.raises(InputError, match="missing value in row 2"):
        to_frame(joined("3,\n1,a\n2,b\n"))


@pytest.mark.parametrize(
    "content",
    [
        "probe,chromosome\nb,1\na,1\nc,X\n",
        "b\t1\na\t1\nc\tX",
        '"","probe","chromosome"\n"1","b",1\n"2","a",1\n"3","c","X"\n',
        "probe;chromosome;position\nb;1;5\na;1;7\nc;X;9\nd;X;11\n",
    ],
)
def test_labels_of_features(save, content):
    labels, _ = read_labels(save(content), ["a", "b", "c", "age"], optional=["age"])
    assert labels == {"a": "1", "b": "1", "c": "X"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,1\nB,1\n", "no label for 'b'.*It names 'B'"),
        ("a,1\nb,1\na,2\n", "row 3: 'a' has two labels"),
        ("a,chr1\nb,Chr1\n", "differ only in case"),
        ("a\nb\n", "two columns"),
    ],
)
def test_bad_labels_of_features(save, content, message):
    with pytest.raises(InputError, match=message):
        read_labels(save(content), ["a", "b"])


def test_numbers_too_long_for_the_fast_parser_keep_their_exponent(tmp_path):
    file = tmp_path / "long.csv"
    file.write_text(f"a,b\n1.{'0' * 40}e5,2\n3,4\n")
    assert to_frame(read_sheet(file)).to_numpy().tolist() == [[1e5, 2], [3, 4]]


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize("gap", [(0, -1), (2, -1), (1, 0)])
def test_gaps_as_r_s_write_table_leaves_them(save, delimiter, width, gap):
    values = np.arange(4.0 * width).reshape(4, width) + 0.5
    values[gap] = np.nan
    rows = [
        [f'"{n}"', *(str(x).replace("nan", "") for x in values[i])] for i, n in enumerate(NAMES)
    ]
    header = [f'"x{j}"' for j in range(width)]
    sheet = read_sheet(save("".join(delimiter.join(row) + "\n" for row in [header, *rows])))
    assert sheet.row_names == NAMES and sheet.names == [f"x{j}" for j in range(width)]
    np.testing.assert_array_equal(to_frame(sheet, optional=sheet.names), values)


def test_a_gap_among_aligned_columns_is_not_moved_to_the_end(save):
    rows = ["a    b    c", *["1.5  2.5  3.5"] * 3, "1.5       3.5"]
    with pytest.raises(InputError, match="row 5 has fewer cells"):
        read_sheet(save("\n".join(rows)))


@pytest.mark.parametrize(
    "content",
    [
        "TP53,0.5,1.2,3.3\nMYC,0.7,0.1,2.2\nKRAS,1.1,0.4,0.9\n",
        "TP53,501.5,120.2,333.3\nMYC,0.7,0.1,2.2\nKRAS,1.1,0.4,0.9\n",
        "TP53,5,12,3\nMYC,7,1,22\nKRAS,11,4,9\n",
        "TP53,NA,1.2,0.3\nMYC,0.7,0.1,2.2\nKRAS,1.1,0.4,0.9\n",
        "Ann,1.5,0.2,3.3,rare\nBob,0.7,0.1,2.2,common\nEve,1.1,0.4,0.9,common\n",
    ],
)
def test_a_first_sample_is_never_lost_to_the_header(save, content):
    with pytest.raises(InputError, match="no header"):
        read_sheet(save(content))
    assert len(read_sheet(save(content), header=False).row_names) == 3


def test_row_numbers_do_not_stand_in_for_numbered_samples(save):
    data = read_sheet(save("gene,1,2,3\ng1,0.1,0.2,0.3\ng2,4,5,6\n"), features_in_rows=True)
    with pytest.raises(InputError, match="--id 'patient'"):
        join_samples(data, read_sheet(save(",patient,y\n1,3,c\n2,1,a\n3,2,b\n", "samples.csv")))
