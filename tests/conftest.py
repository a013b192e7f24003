import os
import subprocess
import sys
from pathlib import Path

import pytest
import toy
from hypothesis import settings

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("SYNDE_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the real reads are not at {folder}; set SYNDE_TEST_DATA")
    return folder.absolute()


@pytest.fixture(scope="session")
def toy_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="session")
def toy_model(tmp_path_factory):
    return toy.write_model(tmp_path_factory.mktemp("models") / "toy_r9.4.1")


class Command:
    """Runs a command as a user does, and fails on a traceback or another exit status than expected."""

    def __init__(self, program, env):
        self.program = str(BIN / program)
        self.env = {**os.environ, **env}

    def __call__(self, *arguments, status=0, env=None, **options):
        options.setdefault("stdout", subprocess.PIPE)
        done = subprocess.run(
            [self.program, *map(str, arguments)],
            env={**self.env, **(env or {})},
            stderr=subprocess.PIPE,
            text=True,
            timeout=900,
            **options,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    def start(self, *arguments, **options):
        return subprocess.Popen(
            [self.program, *map(str, arguments)], env=self.env, stderr=subprocess.PIPE, text=True, **options
        )


@pytest.fixture(scope="session")
def synde(toy_cache):
    """With a cache of its own, for the toy model."""
    return Command("synde", {"SYNDE_CACHE": str(toy_cache)})


@pytest.fixture(scope="session")
def real_synde():
    """With the user's cache, so that real models are fetched once."""
    return Command("synde", {})


@pytest.fixture(scope="session")
def bonito():
    return Command("bonito", {})
