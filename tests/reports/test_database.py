import pyarrow.parquet as pq
import pytest

from pmulab import InputError, query
from pmulab.reports.database import connect
from support.results import made_up_tables, write_results


def with_queries(folder, **queries):
    rows = [{"name": name, "sql": sql} for name, sql in queries.items()]
    return write_results(folder, made_up_tables(trials=5) | {"queries": rows})


def users_tables(folder):
    with connect(folder, for_report=True) as database:
        return {t.query.name: t.rows for t in database.report_tables() if t.query.is_users}


def test_a_folders_name_is_neither_sql_nor_a_pattern_nor_a_partition(tmp_path):
    write_results(tmp_path / "network=x" / "it's 1", made_up_tables("other", trials=5))
    folder = write_results(tmp_path / "network=x" / "it's [1]", made_up_tables("mine", trials=5))
    for view in ("summary", "history.summary"):
        assert set(query(folder, f"FROM {view}").network) == {"mine"}
    assert users_tables(folder) == {}


def test_history_has_every_run_and_the_tables_only_the_latest(tmp_path):
    for network in ("first", "second"):
        write_results(tmp_path, made_up_tables(network, trials=5))
    history = query(tmp_path, "SELECT DISTINCT run, network FROM history.summary ORDER BY run")
    assert history.values.tolist() == [[1, "first"], [2, "second"]]
    assert set(query(tmp_path, "FROM summary").network) == {"second"}


def test_a_damaged_old_run_harms_only_queries_of_the_history(tmp_path):
    for _ in range(2):
        with_queries(tmp_path, mine="SELECT count(*) FROM summary")
    (tmp_path / "history" / "run=1" / "summary.parquet").write_text("damaged")
    assert users_tables(tmp_path) == {"mine": [(9,)]}
    with pytest.raises(InputError, match="run=1"):
        query(tmp_path, "FROM history.summary")


def test_tables_and_columns_that_were_not_stored_read_as_null(tmp_path):
    tables = write_results(tmp_path, made_up_tables(trials=5)) / "tables"
    (tables / "problems.parquet").unlink()
    older = pq.read_table(tables / "summary.parquet").drop_columns("detection_rate")
    pq.write_table(older, tables / "summary.parquet")
    assert query(tmp_path, "FROM summary").detection_rate.isna().all()
    assert query(tmp_path, "FROM failed_stages").empty


def test_duckdb_fetches_no_extension(tmp_path):
    sql = "SELECT value FROM duckdb_settings() WHERE name LIKE 'auto%_known_extensions'"
    assert list(query(with_queries(tmp_path), sql).value) == ["false", "false"]


def test_users_queries_are_views_whatever_their_names(tmp_path):
    queries = {
        'a"; b': "-- Größe; title\nSELECT 'é;' AS x; -- done",
        "Summary": "SELECT count(*) FROM summary",
        "wide": "PIVOT (SELECT placement, pmus FROM placements) ON placement USING max(pmus)",
    }
    folder = with_queries(tmp_path, **queries)
    assert users_tables(folder) == {'a"; b': [("é;",)], "Summary_2": [(9,)], "wide": [(2, 0, 1)]}
    assert query(folder, "FROM wide").minimum[0] == 2


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("SELECT nothing FROM summary", "nothing"),
        ("FROM sumary", "Did you mean 'summary'"),
        ("SELECT 1; DROP TABLE gain", "exactly one SELECT"),
        ("-- only a comment", "exactly one SELECT"),
        ("COPY summary TO '{folder}/notes.txt'", "SELECT"),
        ("FROM read_text('{folder}/notes.txt')", "Permission"),
    ],
)
def test_a_faulty_query_costs_only_its_own_table(tmp_path, sql, cause):
    (tmp_path / "notes.txt").write_text("private")
    folder = with_queries(tmp_path, bad=sql.format(folder=tmp_path), good="SELECT 1")
    with connect(folder, for_report=True) as database:
        assert [query.name for query in database.queries if query.is_users] == ["good"]
        assert cause in database.failures["bad"]
    assert (tmp_path / "notes.txt").read_text() == "private"


def test_a_fault_in_the_middle_of_an_answer_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="Conversion"):
        query(with_queries(tmp_path), "SELECT network::INT FROM summary")
