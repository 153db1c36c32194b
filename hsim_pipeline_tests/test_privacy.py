"""Nobody reads through hsim what they could not read in raw/."""

import stat

import pytest

import hsim_pipeline
from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.web.token import access_token
from hsim_pipeline_tests.markets import hsim, run, small_market


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_all_that_a_command_writes_is_as_closed_as_raw(tmp_path):
    root = small_market().write(tmp_path / "data")
    (root / "raw").chmod(0o700)
    given = set(tmp_path.rglob("*"))
    for arguments in (["run"], ["explain", "ANN", "--output", "paths.csv"], ["statement", "ANN"]):
        assert hsim(*arguments, "--data", root, cwd=tmp_path).returncode == 0
    written = set(tmp_path.rglob("*")) - given
    assert {"reports", "dagster", "paths.csv", "statement-ANN.html"} < {path.name for path in written}
    assert [path for path in written if mode(path) & 0o077] == []


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("raw", 0o755, 0o755),
        ("raw", 0o750, 0o750),
        ("raw/members", 0o700, 0o700),
        ("raw/members/members.csv", 0o640, 0o750),
    ],
)
def test_what_was_written_before_is_closed_too(tmp_path, after_a_run, name, given, expected):
    (tmp_path / name).chmod(given)
    run(tmp_path)
    assert [mode(tmp_path / folder) for folder in ("reports", "store")] == [expected] * 2


def test_a_notebooks_question_closes_the_store_and_raw_may_be_a_link_into_a_closed_folder(tmp_path):
    small_market().write(tmp_path / "closed").chmod(0o700)
    (root := tmp_path / "data").mkdir()
    (root / "raw").symlink_to(tmp_path / "closed/raw")
    with pytest.warns(UserWarning, match="incomplete"):
        hsim_pipeline.explain("ANN", root)
    assert mode(root / "store") == 0o700


def test_the_token_is_made_once_and_only_its_user_can_read_it(tmp_path, monkeypatch):
    monkeypatch.setenv("HSIM_TOKEN", "")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert len(token := access_token()) > 40 and access_token() == token
    assert (mode(tmp_path / "hsim"), mode(tmp_path / "hsim/token")) == (0o700, 0o600)
    monkeypatch.setenv("HSIM_TOKEN", "two words")
    with pytest.raises(BadInputError, match="HSIM_TOKEN"):
        access_token()
