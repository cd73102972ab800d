import json
from dataclasses import dataclass

import numpy as np
import pytest

from mdfs_admm._edges.cli import main


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))

    @property
    def refusal(self):
        assert (self.status, self.out, self.err.count("\n")) == (2, "", 1), self
        return self.err


@pytest.fixture
def y():
    """Lines at (−0.05, 0.32) and (0.08, 0.38) on a 12×10 grid."""
    row, column = np.ogrid[:12, :10]
    return 2 * np.exp(2j * np.pi * (-0.05 * row + 0.32 * column)) + 1j * np.exp(
        2j * np.pi * (0.08 * row + 0.38 * column)
    )


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, y):
    """Run a command line in a folder that holds y.npy."""
    monkeypatch.chdir(tmp_path)
    np.save("y.npy", y)
    return lambda line: Run(main(line.split()), *capsys.readouterr())
