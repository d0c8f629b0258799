import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qfcore as qf

COLUMNS = ["Hg", "Bfat"]
TEST = "hotelling a.csv --columns Hg,Bfat --group sex --by sport"


@pytest.fixture(autouse=True)
def athletes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = qf.datasets.athletes()
    table.to_csv("a.csv", index=False)
    for sex, own in table.groupby("sex"):
        own.to_csv(f"{sex}.csv", index=False)
    return table


def alone(table, sport):
    own = table[table.sport == sport]
    return qf.hotelling(*(own[own.sex == sex][COLUMNS] for sex in ("female", "male")))


@pytest.mark.parametrize(
    "line", [TEST, "hotelling female.csv male.csv --columns Hg,Bfat --by sport"]
)
def test_a_test_for_each_label(run, athletes, line):
    printed = run(f"{line} --adjust bonferroni --top 3 --out t.csv --plot t.png").out
    assert "T² of 10 tests\n3 singular" in printed
    assert "... and 4 more; see --top, --row and --out" in printed
    table = pd.read_csv("t.csv").set_index("row")
    sport = athletes.sport[0]
    expected = alone(athletes, sport)
    assert_allclose(table.estimate[sport], expected.contributions)
    assert_allclose(table["adj.p.value"][sport], 7 * expected.pvalue)


def test_one_of_them_in_full(result, athletes):
    sport = athletes.sport[0]
    found = result(f"{TEST} --row {sport} --bootstrap 99 --seed 1")
    assert_allclose(found["statistic"], alone(athletes, sport).statistic)
    assert found["n_resamples"] == 99


@pytest.mark.parametrize("scored", ["", "--score male.csv", "--score some.csv"])
def test_a_reference_for_each_label(run, athletes, scored):
    athletes[athletes.sex == "male"][:50].to_csv("some.csv", index=False)
    run(f"mahalanobis a.csv --columns Hg,Bfat --by sex {scored} --out d.csv")
    table, males = pd.read_csv("d.csv"), athletes[athletes.sex == "male"][COLUMNS]
    expected = qf.mahalanobis(males[:50] if "some" in scored else males, males)
    own = table[table.reference == "male"]
    assert_allclose(own.estimate, expected.contributions.ravel(), rtol=1e-9)
    assert_allclose(own["p.value"], np.repeat(expected.pvalue, 2), rtol=1e-9)


@pytest.mark.parametrize("name", ["hobby=1", "weights=", "vif_threshold", "paired=True"])
def test_a_name_is_not_taken_for_a_flag(run, athletes, name):
    athletes.rename(columns={"Hg": name}).to_csv("b.csv", index=False)
    assert name in run("hotelling b.csv --group sex").out
    assert repr(name) in run(f"hotelling b.csv --group sex --columns {name}x,Wt", 1).err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{TEST} --bootstrap 99", "choose it with --row"),
        (f"{TEST} --permutations 99", "--permutations does not go with --by"),
        (f"{TEST} --out t.R", "with --by, write"),
        ("hotelling a.csv --group sex --adjust holm", "--adjust needs --by"),
        ("hotelling a.csv --group sex --by sex", "is --group, so it can be nothing else"),
    ],
)
def test_mistakes(run, line, cause):
    assert cause in run(line, 2).err
