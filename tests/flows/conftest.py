import pytest

from support.studies import write_study


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(prefect_server, out, monkeypatch):
    """`run_study` into `out`, without the report, whose figures take most of a small run."""
    from pmulab import run_study

    monkeypatch.setattr("pmulab.flows.run.write_report", lambda _: None)
    return lambda study, out=out, **options: run_study(study, out, **options)
