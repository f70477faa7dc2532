import shlex
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from refsep.cli import exit_code

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@dataclass
class Done:
    code: int
    said: str

    def refused(self, *words):
        """One line of error that holds each word."""
        errors = [line for line in self.said.splitlines() if line.startswith("refsep: error: ")]
        assert self.code in (1, 2) and len(errors) == 1, self.said
        assert "Traceback" not in self.said and "a fault in refsep" not in self.said
        assert all(word in errors[0] for word in words), self.said
        return self.code


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in a scratch folder. It must succeed unless `check` is off."""
    monkeypatch.chdir(tmp_path)

    def call(line, *more, check=True):
        done = Done(exit_code([*shlex.split(line), *map(str, more)]), capsys.readouterr().err)
        assert not check or done.code == 0, done.said
        return done

    return call


@pytest.fixture
def refusal(cli):
    """Expect a refusal that names each word and leaves nothing in the output folder."""

    def call(line, *words):
        code = cli(line, check=False).refused(*words)
        assert not list(Path("refsep-out").glob("*"))
        return code

    return call
