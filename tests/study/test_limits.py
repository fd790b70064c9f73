from pathlib import Path

import pytest

from pmulab import InputError
from pmulab.study.study_file import StudyFile

STEPS = list(range(1, 201))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"[sweep]\nnoise_scale = {STEPS}\nload_scale = {STEPS}", "240,000 cases in all"),
        ("trials = 1_000_000_000", "6,000,000,000 trials in all"),
        ("trials =\xa010", "line 2.*no-break space"),
    ],
    ids=["sweep", "trials", "pasted"],
)
def test_refused_before_any_work(keys, message):
    with pytest.raises(InputError, match=message):
        StudyFile(Path("study.toml"), f'networks = ["ieee14"]\n{keys}').parse()
