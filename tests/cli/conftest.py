import shlex

import pytest
from click.testing import CliRunner

from qfsym.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command line in an empty folder, after writing the files given as name=content."""
    monkeypatch.chdir(tmp_path)

    def invoke(command, **files):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)

    return invoke
