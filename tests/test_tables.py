"""An ordinary file gives the result of a clean one; an ambiguous one gets a message."""

import datetime
import gzip
import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import MODEL, attempt, krigcli, refused, reported, shell

ROWS = [(10.5, -20.25, 1250.5), (30, 5.5, 85), (-12.125, 40, 2.75), (55, 61.5, 12000), (70.25, 12, -3.5)]
TEXT = [[f"{value:g}" for value in row] for row in ROWS]


def table(header="x,y,zinc", separator=",", spell=lambda cell: cell, ending="\n"):
    lines = [header.replace(",", separator)] * bool(header) + [
        separator.join(map(spell, row)) for row in TEXT
    ]
    return ending.join(lines) + ending


def comma(cell):
    return cell.replace(".", ",")


def grouped(cell, gap, mark):
    return f"{float(cell):,g}".translate(str.maketrans({",": gap, ".": mark}))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def save(content, name="data.txt"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def read_back(options=""):
    """What the command took the rows to be."""
    columns = list(krigcli(f"validate data.txt {options} --model", MODEL).columns.items())
    return np.column_stack([columns[0][1], columns[1][1], dict(columns)["observed"]])


FORMS = {
    "semicolon": table(separator=";"),
    "tab": table(separator="\t"),
    "bar": table(separator="|"),
    "aligned": table(separator="   ", spell=lambda cell: cell.rjust(9)),
    "comma and space": table(separator=", "),
    "decimal comma": table(separator=";", spell=comma),
    "decimal comma, spaces": table(separator=" ", spell=comma),
    "quoted decimal comma": table(spell=lambda cell: f'"{comma(cell)}"'),
    "thousands comma": table(spell=lambda cell: f'"{grouped(cell, ",", ".")}"'),
    "thousands point": table(separator=";", spell=lambda cell: grouped(cell, ".", ",")),
    "thousands space": table(separator=";", spell=lambda cell: grouped(cell, "\u202f", ",")),
    "thousands apostrophe": table(separator="\t", spell=lambda cell: grouped(cell, "'", ".")),
    "sep line": "sep=;\n" + table(separator=";"),
    "utf-8 mark": table().encode("utf-8-sig"),
    "utf-16": table(separator="\t").encode("utf-16"),
    "utf-16 with no mark": table().encode("utf-16-be"),
    "code page": table("x,y,zinc µg é").encode("cp1252"),
    "crlf": table(ending="\r\n"),
    "cr": table(ending="\r"),
    "titles": "Survey of 1993\nSite,Meuse\n\n" + table(),
    "title with commas": "Soil survey, north bank, spring\n" + table(),
    "comments": '# made "today\n' + table().replace("\n30", "\n# checked\n30"),
    "commented header": "# x y zinc\n" + table("", " "),
    "units row": table("x,y,zinc\nm,m,mg/kg"),
    "no header": table("", " "),
    "empty rows": table(ending="\n,,\n\n"),
    "trailing columns": table(ending=",,\n"),
    "names": table(" Easting , NORTHING (m),Zinc "),
    "unicode minus": table(spell=lambda cell: cell.replace("-", "\u2212")),
    "fortran exponent": table(spell=lambda cell: f"{float(cell):.6E}".replace("E", "D")),
    "missing": table()
    + "".join(f"1,2,{word}\n" for word in ["", "NA", "n/a", "NaN", "NULL", "-", "#N/A", "."]),
    "concatenated": table().replace("\n30", "\nx,y,zinc\n30"),
    "wkt": "WKT,zinc\n" + "".join(f'"POINT ({x} {y})",{v}\n' for x, y, v in TEXT),
    "totals": "site,x,y,zinc\n"
    + "".join(f"s{i},{x},{y},{v}\n" for i, (x, y, v) in enumerate(TEXT))
    + "Total,153.625,98.75,13334.75\nMean:,30.7,19.75,2667\n",
    "gzip": gzip.compress(table().encode()),
    "gslib": "Meuse soil\n3\nx\ny\nzinc   ppm\n" + table("", " "),
    "xlsx": workbook(Notes=[["Read me"]], Data=[["Survey"], [], ["x", "y", "zinc"], *ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_data_and_of_targets(form):
    save(FORMS[form])
    assert_allclose(read_back(), ROWS)
    save(table(), "clean.csv")
    assert_allclose(
        krigcli("krige clean.csv --at data.txt --model", MODEL)["prediction"][:5], [row[2] for row in ROWS]
    )


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (table(separator=":"), "--delimiter :"),
        ("1,2,3\n" + table(), "--skip-rows 1"),
        ("1,2,3\n" + table(), "--header-row 2"),
        (table(""), "--header-row 0"),
        (table("x,y,цинк").encode("koi8-r"), "--encoding koi8-r --value цинк"),
        (table("x,y,Höhe"), "--value hohe"),
        (table() + "1,2,-9999\n3,4,n.d.\n", "--na-values -9999,n.d."),
        (table() + "1,2,<0.5\n", "--below-limit drop"),
        (workbook(A=[["x", "y", "v"], [1, 2, 3], [4, 5, 6]], B=[["x", "y", "v"], *ROWS]), "--sheet b"),
    ],
)
def test_options_override_the_guesses(content, options):
    save(content)
    assert_allclose(read_back(options), ROWS)


def test_a_station_called_total_is_data():
    save("site,x,y,zinc\nA,1.25,2.25,3.5\nB,4.25,9.25,5.5\nC,7.25,1.25,6.5\nTotal,3.75,5.75,4.25\n")
    assert_allclose(read_back()[-1], [3.75, 5.75, 4.25])


def test_a_stray_byte_leaves_the_rest_of_utf8_intact():
    save(table(), "clean.csv")
    save("x,y,name\n1,2,Götö Riçgödâ\n3,4,".encode() + b"caf\xe9\n")
    result = krigcli("krige clean.csv --at data.txt -q --model", MODEL)
    assert result["name"] == ["Götö Riçgödâ", "caf\ufffd"]
    assert "line 3: 1 stray byte" in result.err


def test_stdin():
    save(FORMS["gzip"])
    assert (
        shell("krigcli variogram - --cutoff 200 < data.txt").stdout
        == krigcli("variogram data.txt --cutoff 200").out
    )


@pytest.mark.parametrize(("mode", "value"), [("half", 0.25), ("limit", 0.5)])
def test_values_below_a_limit(mode, value):
    save(table() + "1,2,< 0.5\n")
    assert read_back(f"--below-limit {mode}")[-1, 2] == value


def test_degrees_minutes_and_seconds():
    save(
        "lat;lon;v\n51°30'36\"N;0°7'30\"W;1\n33 52 12 S;151 12 36 E;2\nN10°15.5';-20:30:00;3\n12.5S;7.25E;4\n"
    )
    assert_allclose(
        read_back()[:, :2], [[-0.125, 51.51], [151.21, -33.87], [-20.5, 10 + 15.5 / 60], [7.25, -12.5]]
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (table() + "1,2,12..5\n", ["data.txt, line 7, column 'zinc'", "'12..5'", "--na-values"]),
        (table().replace("1250.5", "l250"), ["line 2", "'l250'"]),
        (table("").replace("1250.5", "l250"), ["line 1", "'l250'"]),
        (table() + "1,2,inf\n", ["line 7", "'inf'"]),
        (table() + "1,2,1_000\n", ["line 7", "'1_000'"]),
        (table() + "1,2,<0.5\n", ["line 7", "'<0.5'", "--below-limit"]),
        (table() + "1,2,3,4\n", ["line 7", "4 fields"]),
        (table(separator=" ") + "1 2\n", ["line 7", "2 fields"]),
        (table() + '1,2,"3\n4,5,6\n', ["line 7", "quote"]),
        (table() + "Total,,13334\n", ["line 7", "'Total'"]),
        ("x;y;v\n1;2;1.250\n3;4;85\n5;1;2.100\n", ["line 2", "'1.250'", "--decimal"]),
        ('x,y,v\n1,2,"1,250"\n3,4,85\n5,1,7\n', ["line 2", "'1,250'", "--decimal"]),
        ("x;y;v\n1;2;1.5\n3;4;2,5\n5;1;2.25\n", ["line 3", "'2,5'"]),
        ("lon,lat,v\n40,120,1\n41,121,2\n", ["line 2", "swapped"]),
        ("x,y,v\n", ["no rows"]),
        ("", ["empty"]),
        (gzip.compress(table().encode())[:-12], ["gzip"]),
        (bytes(range(256)), ["CSV"]),
        (workbook(A=[["x", "y", "v"], *ROWS], B=[["x", "y", "v"], *ROWS]), ["A, B", "--sheet"]),
    ],
)
def test_faults_name_the_place_and_the_remedy(content, words):
    save(content)
    message = refused(1, "variogram data.txt")
    assert all(word in message for word in words), message


def test_a_layout_option_can_name_another_file():
    save(table(), "clean.csv")
    save("x;y\n1.250;2\n30;5\n", "at.csv")
    line = f"krige clean.csv --at at.csv --model '{MODEL}'"
    assert "--decimal 'at.csv=,'" in refused(1, line)
    assert krigcli(f"{line} --decimal at.csv=,")["x"].tolist() == [1250, 30]


def test_missing_rows_are_counted():
    save(table() + "1,,3\n4,5,\n")
    found = reported("variogram data.txt --cutoff 200")
    assert (found["rows_read"], found["rows_dropped"], found["points"]) == (7, 2, 5)
    assert "lines 7, 8" in " ".join(found["summary"])


@pytest.mark.parametrize("code", ["-9999", "1e+30"])
def test_sentinels_are_warned_of(code):
    save(f"x,y,v\n1,2,3\n2,1,4\n3,3,{code}\n4,1,5\n")
    assert f"--na-values={code}" in krigcli("variogram data.txt -q --cutoff 9").err
    assert krigcli(f"variogram data.txt -q --cutoff 9 --na-values={code}").err == ""


def test_swapped_or_remote_targets_are_warned_of():
    save("lon,lat,v\n5,52,1\n6,51,2\n5.5,53,4\n")
    line = f"krige data.txt -q --model '{MODEL}'"
    save("lon,lat\n52,5.5\n", "at.csv")
    assert "look swapped" in krigcli(f"{line} --at at.csv").err
    assert "nowhere near" in krigcli(f"{line} --bounds 100,0,101,1 --size 2").err
    save("lon,lat,v\n52,5,1\n51,6,2\n53,5.5,4\n")
    assert "look swapped" in krigcli(f"{line} --to-crs EPSG:28992 --size 2").err


@pytest.mark.parametrize(
    ("dates", "options"),
    [
        (["1961-02-01", "1961-02-13"], ""),
        (["01/02/1961", "13/02/1961"], ""),
        (["2/1/1961", "2/13/1961"], ""),
        (["1 Feb 1961", "13-feb-1961"], ""),
        (["19610201", "19610213"], ""),
        (["1961-02-01T01:00+01:00", "1961-02-13 12:00 AM"], ""),
        (["01.02.1961", "13.02.1961"], "--date-order dmy"),
    ],
)
def test_dates(dates, options):
    save(f"date,v\n{dates[0]},1\n{dates[1]},2\n")
    assert krigcli(f"validate data.txt --coords date {options} --model", MODEL)["date"] == [
        "1961-02-01",
        "1961-02-13",
    ]
    assert krigcli(f"variogram data.txt --coords date --cutoff 20 {options}")["lag"] == [12]


def test_dates_in_a_workbook_and_in_bounds():
    save(workbook(Wind=[["day", "v"], [datetime.date(1961, 2, 1), 1], [datetime.date(1961, 2, 3), 5]]))
    result = krigcli("krige data.txt --coords day --bounds 1961-02-01,1961-02-03 --res 1 --model 'linear(1)'")
    assert result["day"] == ["1961-02-01T12:00:00", "1961-02-02T12:00:00"]
    assert_allclose(result["prediction"], [2, 4])


def test_ambiguous_dates_are_refused():
    save("date,v\n01/02/1961,1\n03/02/1961,2\n")
    assert "--date-order" in refused(1, "variogram data.txt --coords date")
    assert krigcli("variogram data.txt --coords date --cutoff 99 --date-order mdy")["lag"] == [59]


@settings(max_examples=120)
@given(
    rows=st.lists(
        st.tuples(*[st.integers(-(10**7), 10**7).map(lambda n: n / 100)] * 3),
        min_size=2,
        max_size=8,
        unique_by=lambda row: row[:2],
    ),
    separator=st.sampled_from([",", ";", "\t", " "]),
    decimal_comma=st.booleans(),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    top=st.sampled_from(["x y é", "# note\nX Y v", "Title\nx y v\nm m ppm", ""]),
)
def test_any_mix_of_spellings_reads_back(rows, separator, decimal_comma, ending, encoding, top):
    def spell(value):
        text = f"{value:.2f}".replace(".", "," if decimal_comma else ".")
        return f'"{text}"' if separator in text else text

    lines = top.replace(" ", separator).splitlines() + [separator.join(map(spell, row)) for row in rows]
    save(ending.join(lines).encode(encoding))
    assert_allclose(read_back(), rows)


DEBRIS = [
    *',;\t "\n\r#.-<{[\0é',
    "x",
    "y",
    "1",
    "25",
    "NA",
    "1e999",
    "POINT(1 2)",
    "°",
    "\ufeff",
    "1961-01-01",
    "sep=",
]


@settings(max_examples=500)
@given(
    st.lists(st.tuples(st.integers(0, 90), st.integers(0, 12), st.sampled_from(DEBRIS)), max_size=6)
    | st.binary(max_size=60)
)
def test_damaged_files_never_end_in_a_traceback(damage):
    content = table()
    for position, length, piece in [] if isinstance(damage, bytes) else damage:
        content = content[:position] + piece + content[position + length :]
    save(damage if isinstance(damage, bytes) else content)
    result = attempt("variogram data.txt --cutoff 1e6")
    assert (result.status == 0 and result.out.startswith("lag")) or (
        result.status in (1, 2) and "Error:" in result.err
    )
