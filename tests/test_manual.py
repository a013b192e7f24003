"""The commands and the Python that the README and the guide show, and the reference against the parsers."""

import os
import re
import subprocess
import sys
from importlib import import_module

import pytest
from conftest import BIN, ROOT

import bonito_synde
from bonito_synde.cli import COMMANDS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def shell(script, folder):
    environment = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-euc", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_readmes_two_commands():
    demo, test = (line.partition("#")[0].strip() for line in blocks("README.md", "sh")[0].splitlines())
    assert test == "scripts/test"  # which is running now
    # scripts/demo would install into .venv first, and these tests may run from another environment.
    printed = shell(demo if sys.prefix == str(ROOT / ".venv") else "synde demo", ROOT)
    assert "$ bonito synde dna_r9.4.1" in printed and "simulated" in printed and "is identical" in printed


def test_the_guide_and_the_readmes_decoding(tmp_path):
    shell("".join(blocks("docs/guide.md", "sh")), tmp_path)
    assert (tmp_path / "back.txt").read_bytes() == (tmp_path / "note.txt").read_bytes()
    printed = shell(blocks("README.md", "sh")[1].rstrip() + " --max-reads 3", tmp_path)
    assert printed.startswith("read_id\t") and printed.count("\n") >= 4


def test_the_python_examples(capsys):
    for page in ("README.md", "docs/reference.md"):
        for block in blocks(page, "python")[:1]:
            exec(block, {})
    assert "True" in capsys.readouterr().out


def test_the_reference_has_every_option_and_name():
    reference = (ROOT / "docs" / "reference.md").read_text()
    for name in COMMANDS:
        usage = import_module(f"bonito_synde.cli.{name}").argparser().format_help()
        assert not [option for option in re.findall(r"--[a-z-]+[a-z]", usage) if option not in reference]
    assert all(name in reference for name in bonito_synde.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()
