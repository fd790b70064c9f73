import pytest
from rich.console import Console

from pmulab.cli import output
from support.results import made_up_tables, write_results

COUNTS = "SELECT placement, pmus AS pmu_count FROM pmu_counts WHERE pmus = 2"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_results(tmp_path_factory.mktemp("results"), made_up_tables())


@pytest.mark.parametrize(
    ("form", "header", "row"),
    [
        ("table", "placement  pmu_count", "minimum            2"),
        ("csv", "placement,pmu_count", "minimum,2"),
        ("markdown", "| placement | pmu_count |", "| minimum   |         2 |"),
        ("latex", r"placement & pmu\_count \\", r"minimum & 2 \\"),
    ],
)
def test_each_format(pmulab, folder, form, header, row):
    assert {header, row} <= {*pmulab("sql", folder, COUNTS, "--format", form).stdout.splitlines()}


def test_json_holds_any_value_of_sql(pmulab, folder):
    sql = "SELECT 1.5 a, 'nan'::DOUBLE a, [{'x': 'inf'::DOUBLE}] b, DATE '2025-01-02' c, sum(1) d"
    expected = {"a": 1.5, "a_2": None, "b": [{"x": None}], "c": "2025-01-02", "d": 1}
    assert pmulab("sql", folder, sql, "--json").json == [expected]
    assert pmulab("sql", folder, "FROM problems", "--json").json == []


def test_paper_style_on_request(pmulab, folder):
    printed = pmulab("sql", folder, "FROM gain", "--paper", "--format", "markdown").stdout
    assert "angle gain (%)" in printed
    assert "66.7 ± 1.5" in printed


def test_with_no_query_the_views_are_listed(pmulab, folder):
    assert {"summary", "trials", "accuracy", "gain"} <= {*pmulab("sql", folder).stdout.split()}


def test_a_query_may_come_from_a_file(pmulab, folder, tmp_path):
    file = tmp_path / "mine.sql"
    file.write_text(f"-- Title\r\n{COUNTS};\r\n", encoding="utf-16")
    rows = pmulab("sql", folder, "--file", file, "--json").json
    assert rows == [{"placement": "minimum", "pmu_count": 2}]
    assert pmulab("sql", folder, "SELECT 1", "--file", file).status == 2


@pytest.mark.parametrize(
    ("sql", "message"),
    [("FROM acuracy", "Did you mean 'accuracy'?"), ("SELEC 1", "SELEC"), (" -- ;", "empty")],
)
def test_a_faulty_query_is_bad_input(pmulab, folder, sql, message):
    outcome = pmulab("sql", folder, sql, "--json")
    assert (outcome.status, outcome.stdout) == (2, "")
    assert message in outcome.stderr


def test_a_folder_without_results_is_bad_input(pmulab, tmp_path):
    for outcome in (pmulab("sql", tmp_path, "SELECT 1"), pmulab("report", tmp_path)):
        assert outcome.status == 2
        assert "no results here" in outcome.stderr


def test_a_narrow_terminal_gets_whole_numbers_in_blocks(pmulab, folder, monkeypatch):
    wide = pmulab("sql", folder, "FROM accuracy").stdout
    monkeypatch.setattr(output, "console", lambda: Console(width=80))
    narrow = pmulab("sql", folder, "FROM accuracy").stdout
    assert max(map(len, narrow.splitlines())) <= 80 < max(map(len, wide.splitlines()))
    assert set(narrow.split()) == set(wide.split())


def test_report_prints_the_tables_and_the_answer_and_names_its_page(pmulab, folder):
    printed = pmulab("report", folder).stdout
    assert "Gain over SCADA alone" in printed
    assert "chain: Placement “minimum” observes all 6 buses" in printed
    assert printed.endswith(f"{folder / 'report' / 'index.html'}\n")
