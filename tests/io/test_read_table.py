"""Files as people save them, at every length."""

import gzip
import io
import re

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from saved_files import csv, read, with_line

import qfcore as qf


def workbook(table, **options):
    table.to_excel(file := io.BytesIO(), **{"index": False, **options})
    return file.getvalue()


def shouted(table):
    return csv(
        table.assign(
            site=table.site.mask(table.index == 3, " SÜD").mask(table.index == 4, "north  bay")
        )
    )


FORMS = {
    "clean": csv,
    "semicolons": lambda t: csv(t, sep=";"),
    "tabs": lambda t: csv(t, sep="\t"),
    "bars": lambda t: csv(t, sep="|"),
    "spaces": lambda t: csv(t, sep=" ", quoting=2),
    "aligned": lambda t: re.sub(r"(?m)^|,", "   ", csv(t, quoting=2)),
    "decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "decimal commas and tabs": lambda t: csv(t, sep="\t", decimal=","),
    "decimal commas and spaces": lambda t: csv(t, sep=" ", decimal=","),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "all quoted": lambda t: csv(t, quoting=1),
    "sep line": lambda t: "sep=:\r\n" + csv(t, sep=":"),
    "Windows": lambda t: csv(t, lineterminator="\r\n"),
    "old Mac": lambda t: csv(t, lineterminator="\r"),
    "no last line end": lambda t: csv(t).rstrip(),
    **{
        encoding: lambda t, encoding=encoding: csv(t).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "a stray byte": lambda t: csv(t).encode().replace("ü".encode(), b"\xfc", 1),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "pandas's index": lambda t: csv(t, index=True),
    "pandas's index twice": lambda t: csv(pd.read_csv(io.StringIO(csv(t, index=True)))),
    "a named index": lambda t: csv(t.rename_axis("plot"), index=True),
    "titles": lambda t: "Survey of 2024, second round\nExported,2025\n\n" + csv(t),
    "padded titles": lambda t: "Survey;;;\n;;;\n" + csv(t, sep=";"),
    "a title and spaces": lambda t: "The survey of 2024\n" + csv(t, sep=" "),
    "comments": lambda t: "# made by hand\n# " + csv(t),
    "units": lambda t: with_line(csv(t), 1, ",cm,(mg),-"),
    "units in words": lambda t: with_line(csv(t), 1, "name,centimetres,grains,heads"),
    "dashes for units": lambda t: with_line(csv(t), 1, ",-,-,-"),
    "empty rows": lambda t: with_line(with_line(csv(t), -3, ",,,"), 1, "") + "\n\n,,,\n",
    "empty columns": lambda t: re.sub(r"(?m)^(?=.)|,", ",,", csv(t)),
    "trailing separators": lambda t: csv(t).replace("\n", ",\n"),
    "trailing separators in the data": lambda t: (
        csv(t).replace("\n", ",\n").replace(",\n", "\n", 1)
    ),
    "a footnote": lambda t: csv(t) + "\nSource: the survey, 2024\n",
    "stray spaces": lambda t: csv(t).replace(",", " , ").replace("\n", " \n\xa0"),
    "letter case": shouted,
    "minus signs": lambda t: csv(t).replace("-", "−"),
    "accounting": lambda t: re.sub(r"-([\d.]+)", r"(\1)", csv(t)),
    "thousands": lambda t: csv(t.assign(count=t["count"].map("{:,}".format))),
    "workbook": workbook,
    "workbook off A1": lambda t: workbook(t, startrow=3, startcol=2, index=True),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(form, clean):
    table, notes = read(FORMS[form](clean))
    assert_frame_equal(
        table,
        clean,
        check_exact=True,
        check_dtype="thousands" not in form and "account" not in form,
    )
    assert form != "clean" or not notes


def test_what_r_writes(clean, tmp_path, rscript):
    clean.to_csv(tmp_path / "in.csv", index=False)
    rscript("""
        x <- read.csv("in.csv", check.names = FALSE)
        for (k in 1:2) {
          write.csv(x, paste0(k, "a"))
          write.csv2(x, paste0(k, "b"))
          write.table(x, paste0(k, "c"))
          write.table(x, paste0(k, "d"), sep = "\\t", quote = FALSE, dec = ",")
          write.table(x, paste0(k, "e"), sep = ",", col.names = NA, qmethod = "double")
          write.table(x[2], paste0(k, "one"))
          write.csv(x[2], paste0(k, "two"))
          x <- x[rev(seq_len(nrow(x))), ]
        }""")
    for k, expected in (1, clean), (2, clean.set_axis(clean.index + 1)[::-1]):
        for form in "abcde":
            assert_frame_equal(
                qf.read_table(tmp_path / f"{k}{form}"), expected, check_index_type=False
            )
        for form in ("one", "two"):
            assert_frame_equal(
                qf.read_table(tmp_path / f"{k}{form}"), expected[["größe"]], check_index_type=False
            )


@pytest.mark.parametrize(
    "text",
    ["x\n1,5\n2\n-3,25\n", "x\n1.5\n2\n-3.25\n", "my x\n1.5\n2\n-3.25", ",x\n0,1.5\n1,2\n2,-3.25"],
)
@pytest.mark.parametrize("times", [1, 500])
def test_one_column(text, times):
    rows = text.splitlines()[1:]
    table = read(text.rstrip() + ("\n" + "\n".join(rows)) * (times - 1))[0]
    assert table.to_numpy().tolist() == [[1.5], [2], [-3.25]] * times


def test_other_code_pages():
    names = ["Температура", "Давление", "Влажность"]
    content = (",".join(names) + "\n1,2,3\n4,5,7\n").encode("cp1251")
    table, notes = read(content)
    assert list(table) == names
    assert "read as cp1251" in notes
    assert read(content, encoding="cp1251")[1] == ""


def test_sheets(clean):
    with pd.ExcelWriter(file := io.BytesIO()) as writer:
        pd.DataFrame({"About": ["A survey", "of sites"]}).to_excel(
            writer, sheet_name="notes", index=False
        )
        clean.to_excel(writer, sheet_name="data", index=False)
    assert_frame_equal(read(file.getvalue())[0], clean)
    with pd.ExcelWriter(file, mode="a") as writer:
        clean[:3].to_excel(writer, sheet_name="more", index=False)
    with pytest.raises(ValueError, match="sheets 'data' and 'more'; choose one with name="):
        read(file.getvalue())
    assert len(read(file.getvalue(), name="more")[0]) == 3
