import sys
from contextlib import suppress

import psutil
import pytest

from pmulab import InputError
from pmulab.flows.run import carry_out, request_for
from pmulab.study.store.results import kept_runs
from support.processes import COMMAND, descendants, have_ended, started, wait_until
from support.servers import ask
from support.studies import edit, files_in, rows_of, write_network

EVERY_FIVE_SECONDS = "* * * * * */5"


def kill_children(process):
    for child in descendants(process):
        with suppress(psutil.NoSuchProcess):
            child.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_schedule_fires_survives_a_crash_and_a_failure_and_picks_up_an_edit(
    pmulab, run, study, out, tmp_path
):
    run(study)
    first, before = files_in(out / "tables"), rows_of(out, "buses")
    network, log = tmp_path / "ring.m", tmp_path / "log"
    network.write_text("half a file")
    arguments = ["schedule", study, "--cron", EVERY_FIVE_SECONDS, "--out", out]

    with log.open("w") as errors, started([*COMMAND, *arguments], stderr=errors) as process:
        wait_until(lambda: kill_children(process) or "crashed" in log.read_text(), process)
        wait_until(lambda: "failed, and the last results stay" in log.read_text(), process)
        assert files_in(out / "tables") == first
        write_network(network, load_mw=35)
        assert "another schedule" in pmulab(*arguments).stderr
        wait_until(lambda: len(rows_of(out, "runs")) == 2, process)

        firings = wait_until(lambda: descendants(process), process)
        process.kill()
        wait_until(lambda: have_ended(firings))

    assert rows_of(out, "buses")[1]["va_deg"] < before[1]["va_deg"]
    assert "Traceback" not in log.read_text()


@pytest.mark.parametrize(
    "spoil", [lambda path: path.write_text("?"), lambda path: write_network(path, 1e5)]
)
def test_a_firing_publishes_nothing_if_one_network_fails(run, study, out, tmp_path, spoil):
    second = write_network(tmp_path / "second.m", load_mw=5)
    edit(study, '["ring.m"]', '["ring.m", "second.m"]')
    spoil(second)

    with pytest.raises(InputError, match="second"):
        carry_out(request_for(study, out, all_or_nothing=True))
    assert kept_runs(out) == []


def test_a_firing_says_so_whatever_it_fails_of(study, out, monkeypatch, capfd):
    from pmulab.flows import scheduled

    monkeypatch.setattr(scheduled, "carry_out", lambda _: 1 / 0)

    with pytest.raises(ZeroDivisionError):
        scheduled.scheduled_study.fn(str(study), str(out))
    assert "the last results stay: unexpected ZeroDivisionError" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--cron", "nightly"], "not a cron expression"),
        (["--cron", "0 2 * * *", "--timezone", "Europe/Berln"], "Europe/Berlin"),
    ],
)
def test_a_bad_timetable_is_refused_before_a_server_starts(pmulab, study, out, options, message):
    answer = pmulab("schedule", study, "--out", out, *options)

    assert answer.status == 2
    assert message in answer.stderr
    assert not out.exists()


def test_a_deployment_can_be_left_to_a_work_pool(pmulab, prefect_server, study, out):
    arguments = ["schedule", study, "--cron", "0 2 * * *", "--out", out, "--work-pool"]
    ask(prefect_server, "work_pools/", name="nightly", type="process").raise_for_status()

    assert "Did you mean 'nightly'" in pmulab(*arguments, "nihgtly").stderr
    assert [pmulab(*arguments, "nightly").status for _ in range(2)] == [0, 0]

    in_pool = {"name": {"any_": ["nightly"]}}
    (deployment,) = ask(prefect_server, "deployments/filter", work_pools=in_pool).json()
    assert deployment["entrypoint"] == "pmulab.flows.scheduled.scheduled_study"
    assert deployment["parameters"]["study"] == str(study)
    assert deployment["parameters"]["workers"] is None  # The worker's cores, not this machine's.
    assert [each["schedule"]["cron"] for each in deployment["schedules"]] == ["0 2 * * *"]
    assert deployment["global_concurrency_limit"]["limit"] == 1
