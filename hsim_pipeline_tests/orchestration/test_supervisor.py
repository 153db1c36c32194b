import os
import time

import pytest

from hsim_pipeline.orchestration import supervisor
from hsim_pipeline.orchestration.supervisor import GaveUpError, Part, Supervisor


@pytest.mark.parametrize(
    ("code", "cause"), [("pass", "ended with status 0"), ("import time; time.sleep(999)", "does not answer")]
)
def test_a_part_that_keeps_ending_or_stays_silent_ends_the_whole(tmp_path, monkeypatch, code, cause):
    monkeypatch.setattr(supervisor, "MOST_RESTARTS", 1)
    monkeypatch.setattr(supervisor, "START_SECONDS", 999 if code == "pass" else 0.1)
    (tmp_path / "part.py").write_text(code)
    parts = [Part("first", ["part"], lambda: False), Part("second", ["part"], lambda: True)]
    whole, troubles = Supervisor(parts, os.environ | {"PYTHONPATH": str(tmp_path)}, tmp_path), []
    try:
        with pytest.raises(GaveUpError, match=f"the first {cause}, and was already started again"):
            for _ in range(2_000):
                troubles += whole.turn()
                assert parts[1].process is None  # it waits for the first to answer
                time.sleep(0.05)
    finally:
        whole.stop()
    assert troubles == [f"the first {cause}; starting it again"]
