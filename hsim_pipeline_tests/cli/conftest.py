import pytest

from hsim_pipeline.cli.main import main


@pytest.fixture
def hsim(monkeypatch, capsys, tmp_path):
    """The command, in this process, on tmp_path. Returns the exit status and all that it printed."""

    def command(*arguments):
        monkeypatch.setenv("HSIM_DATA", str(tmp_path))
        monkeypatch.setattr("sys.argv", ["hsim", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    return command
