"""Job files and tables as editors and spreadsheets save them."""

import re

import numpy as np
import pytest

from hpcspin.errors import InputError
from hpcspin.job import Job, limits, read_table, read_text

JOB = """# Néel quench
[lattice]
kind = "custom"
size = 4
[[couplings]]
zz = 1.0
file = "Bonds.csv"
[time]
end = 1.0
"""
CSV = "0,1,0.5\n1,2,-1.25\n2,3\n"
BONDS = ((0, 1, 0.5), (1, 2, -1.25), (2, 3, 1.0))


@pytest.fixture
def read(tmp_path):
    def read_job(job=JOB, csv=CSV, encoding="utf-8", overrides=()):
        (tmp_path / "Bonds.csv").write_bytes(csv.encode(encoding))
        (tmp_path / "job.toml").write_bytes(job.encode(encoding))
        return Job.from_file(tmp_path / "job.toml", overrides)

    return read_job


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252", "mac-roman"],
)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    assert read(JOB.replace("\n", line_end), CSV.replace("\n", line_end), encoding) == read()


def test_a_job_that_was_read_needs_no_bond_file(read, tmp_path):
    (tmp_path / "other.csv").write_text("0,3\n")
    job = read(JOB + '[sweep]\ncouplings.file = ["Bonds.csv", "other.csv"]')
    assert read(overrides=["couplings.file=other.csv"]).couplings[0].bonds == ((0, 3, 1.0),)
    for file in tmp_path.glob("*.csv"):
        file.unlink()
    points = Job.from_toml(job.to_toml()).points()
    assert [point.couplings[0].bonds for _, point in points] == [BONDS, ((0, 3, 1.0),)]


@pytest.mark.parametrize(
    "csv",
    [
        "i,j,J\n" + CSV,
        "I,J,j_ij\n" + CSV,
        "J,j,i\n0.5,1,0\n-1.25,2,1\n1,3,2",
        ",Source,Target,Weight\n0,0,1,0.5\n1,1,2,-1.25\n2,2,3,1",
        "i,j,J,note\n0,1,0.5,infinite range\n1,2,-1.25\n2,3,,2nd try",
        "Bonds of sample 2; measured 2024,,\n\nsite 1,site 2,factor\n" + CSV,
        "# bond list; new\n0, 1, .5 # strong; really\n\n,,\n1,\t2,\t-125E-2\n2,3,,,\n",
        "sep=;\n0;1;0,5\n1;2;-1,25\n2;3;\n",
        "4 sites, open\ni;j;factor\n0;1;0.5\n1;2;\u22121.25\n2;3",
        "0\t1\t0,5\n1\t2\t-1,25\n2\t3\t\n",
        "Bond list\n  0  1   0.5\n  1  2  -1.25\n2.0e0 3.0e0\n",
        '"i","j","J"\n"0","1","0,5"\n"1","2","-1,25"\n"2","3",""\n',
        ",,\n,i,j,J\n,0,1,0.5\n,1,2,-1.25\n,2,3\n\x1a",
    ],
)
def test_bond_files_give_the_clean_result(read, csv):
    assert read(csv=csv).couplings[0].bonds == BONDS


@pytest.mark.parametrize(
    ("csv", "message"),
    [
        ("O,1,0.5\n1,2,1", 'line 1, column 1: "O" is not a number'),
        ("O,l\n1,2", 'line 1, column 1: "O" is not a number'),
        ("i,j\n0 1\n1,2", 'line 2, column 1: "0 1" is not a number'),
        ("0,1,one half\n1,2,1", "line 1, column 3"),
        ("0,1\ntotal,1", "line 2, column 1"),
        ("0,1,#DIV/0!", '"#DIV/0!" is not a number'),
        ("0,,1", "line 1, column 2: it is empty"),
        ("0,1,0,5", "line 1 has 4 columns"),
        ("0;1;1,250", '"1,250" may be a decimal mark or a thousands separator'),
        ("0;1;0,5\n1;2;1.250", "decimal mark is ambiguous"),
        ("0,1,nan", "line 1: the factor must be finite"),
        ("0,0.5,1", "line 1: the site 0.5 is not a whole number"),
        ("1,2\n\n3,4", "line 3: there is no site 4. The 4 sites are numbered from 0 to 3"),
        ("0,1\n# back\n1,0", "line 3: the bond (1, 0) is listed in both directions"),
        ("J,i,j\n1,2", "line 2, column 3: it is empty"),
        ("i,j,Jxx,Jzz\n0,1,2,3", 'two columns of factors, "Jxx" and "Jzz"'),
        ("i,j\n", "has no rows of numbers"),
    ],
)
def test_doubtful_bond_files_are_refused_by_line(read, csv, message):
    with pytest.raises(InputError, match=r"couplings\.0\.file: .*Bonds\.csv.*" + re.escape(message)):
        read(csv=csv)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("step = 0,1", "decimals with a point"),
        ("step = .1", "a digit on each side"),
        ("step = \u201cauto\u201d", "straight quotes"),
        ("step = auto", "quotes"),
        ("step = True", "lower case"),
        ("end = 2.0", "each key and table once"),
        ("step = [1,", ""),
    ],
)
def test_syntax_errors_quote_their_line(read, line, hint):
    with pytest.raises(InputError, match=re.escape(f"Line 10 is `{line}`.") + ".*" + hint):
        read(JOB + line + "\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n\x1a\n", "an HDF5 file"),
        (b"PK\x03\x04", "Save it as CSV"),
        (bytes(range(256)), "not a text file"),
        (b"\xff\xfea\x00b", "not a text file"),
    ],
)
def test_binary_files_are_refused(tmp_path, content, message):
    (tmp_path / "job.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        Job.from_file(tmp_path / "job.toml")


def test_missing_files_folders_and_huge_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MB"):
        read_text(tmp_path / "huge")


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("time,mx\n0,nan\n0.5,2", ["time", "mx"]),
        ("Exact curve\ntime;mx\n0;NaN\n0,5;2", ["time", "mx"]),
        ("# time mx\n0.0e0 nan\n5.0e-1 2", ["time", "mx"]),
        ("Exact curve\n0,nan\n0.5,2", None),
        ("0,nan\n0.5,2", None),
    ],
)
def test_tables_come_with_their_header(tmp_path, text, header):
    (tmp_path / "curve.csv").write_text(text)
    names, rows = read_table(tmp_path / "curve.csv")
    assert names == header
    np.testing.assert_array_equal(rows, [[0, np.nan], [0.5, 2]])


@pytest.mark.parametrize("text", ["0,1\n2", "time,mx\n0,5,1,5"])
def test_a_table_must_be_rectangular(tmp_path, text):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(InputError, match=r"line 2 has \d columns"):
        read_table(tmp_path / "curve.csv")


@pytest.mark.parametrize("text", ["i,j\n#REF!,#REF!\n1,2", "0,1\n#N/A,2", "0;1\n#DIV/0!;2\n2;3"])
def test_a_spreadsheet_error_in_the_first_column_is_not_a_comment(tmp_path, text):
    (tmp_path / "bonds.csv").write_text(text)
    with pytest.raises(InputError, match=r"line 2, column 1: .#"):
        read_table(tmp_path / "bonds.csv")
