import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import toy
from hypothesis import settings

from bonito_synde import cli, load_code
from bonito_synde.codes.bases import reverse_complement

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


def sanitizer_environment():
    """For a Python that loads code built with the address sanitizer."""
    compiler = os.environ.get("CXX", "c++")
    found = [
        subprocess.check_output([compiler, f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    if not all(map(os.path.isabs, found)):
        pytest.skip("the compiler has no address sanitizer")
    options = {"ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0", "SYNDE_TEST_SANITIZED": "1"}
    return {**os.environ, "LD_PRELOAD": " ".join(found), **options}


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
            timeout=400,
            **options,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    def start(self, *arguments, **options):
        return subprocess.Popen(
            [self.program, *map(str, arguments)], env=self.env, stderr=subprocess.PIPE, text=True, **options
        )


@pytest.fixture
def synde(toy_cache, capfd, monkeypatch):
    """`synde` in this process, which is quicker, with a cache of its own. Any exception fails the test."""
    monkeypatch.setenv("SYNDE_CACHE", str(toy_cache))

    def run(*arguments, status=0):
        handler, environment, code = signal.getsignal(signal.SIGTERM), dict(os.environ), 0
        capfd.readouterr()
        try:
            cli.main(list(map(str, arguments)))
        except SystemExit as exit:
            code = exit.code
        finally:
            signal.signal(signal.SIGTERM, handler)
            os.environ.clear()
            os.environ.update(environment)
        stdout, stderr = capfd.readouterr()
        assert code == status, stdout[-2000:] + stderr
        return SimpleNamespace(stdout=stdout, stderr=stderr, rows=toy.rows(stdout))

    return run


@pytest.fixture(scope="session")
def synde_process(toy_cache):
    return Command("synde", {"SYNDE_CACHE": str(toy_cache)})


@pytest.fixture(scope="session")
def real_synde():
    """With the user's cache, so that real models are fetched once."""
    return Command("synde", {})


@pytest.fixture(scope="session")
def bonito():
    return Command("bonito", {})


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def toy_run(tmp_path_factory):
    """A folder with 12 reads of ccm9-5 strands, in both orientations, and their messages in hex."""
    rng, code = np.random.default_rng(7), load_code("ccm9-5")
    messages = [toy.message(rng, code) for _ in range(12)]
    strands = [code.encode(message) for message in messages]
    reads = [toy.flanked(rng, reverse_complement(bases) if at % 2 else bases) for at, bases in enumerate(strands)]
    folder = tmp_path_factory.mktemp("run")
    toy.write_reads(folder / "reads.pod5", reads)
    return SimpleNamespace(
        folder=folder, reads=reads, strands=strands, messages=[message.hex() for message in messages]
    )
