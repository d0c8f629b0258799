import json
import shlex
from pathlib import Path

import pytest

from qfcore._cli.main import main


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        found = main(shlex.split(line))
        captured = capsys.readouterr()
        assert found == status, captured.err
        return captured

    return run


@pytest.fixture
def result(run):
    def result(line):
        run(f"{line} --out r.json")
        return json.loads(Path("r.json").read_bytes())

    return result
