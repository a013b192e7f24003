"""The manual's examples print what it shows, and its reference agrees with the parsers. See docs/developers.md."""

import json
import os
import re
import shlex
import subprocess
import sys
from dataclasses import fields

import interface
import pytest
import toy
from conftest import BIN, ROOT

import bonito_synde
from bonito_synde.codes.files import parse_code
from bonito_synde.pipeline.rows import StrandRow

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs" / "reference.md").read_text()
NUMBER = r"\b\d+(?:[.,]\d+)*\b"


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def blocks(page, languages):
    """Each block's language and text, but for those that a comment exempts."""
    return re.findall(rf"(?<!-->\n)```({languages})\n(.*?)```", page.read_text(), re.DOTALL)


def shell(script, folder):
    environment = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "timeout": 400}
    done = subprocess.run(["bash", "-euc", script], cwd=folder, env=environment, **options)
    assert done.returncode == 0, f"{script}\n{done.stdout}"
    return done.stdout


def missing(shown, printed, any_number):
    """The lines shown that were not printed. Confidences and counts change a little with every better search."""

    def plain(line):
        return " ".join((re.sub(NUMBER, "0", line) if any_number else line).split())

    def pattern(line):
        return ".*".join(re.escape(part.strip()) for part in plain(line).split("..."))

    lines = list(map(plain, printed.splitlines()))
    return [line for line in shown if not any(re.fullmatch(pattern(line), other) for other in lines)]


def steps(console):
    """Each command, with its indented continuation lines, and the lines shown under it."""
    for step in re.split(r"^\$ ", console, flags=re.MULTILINE)[1:]:
        command = re.match(r".*(\n    .*)*", step).group()
        yield command, step[len(command) :].strip().splitlines()


def accepted_strands(table, oligos):
    """The number of ok rows, which must all hold strands that were written."""
    strands = [row["strand"] for row in toy.rows(table.read_text()) if row["status"] == "ok"]
    assert set(strands) <= set(oligos.read_text().split())
    return len(strands)


def test_output_that_differs_is_noticed():
    printed = "> 60 reads: 44 ok\nok\t0.99\t52cc"
    assert not missing(["ok  0.98  52cc", "> 60 reads: ...", "..."], printed, any_number=True)
    assert missing(["ok 0.99 52cd", "> 60 reads"], printed, any_number=True) == ["ok 0.99 52cd", "> 60 reads"]
    assert missing(["ok 0.98 52cc"], printed, any_number=False)


@each([page for page in PAGES if blocks(page, "console|python")])
def test_the_examples_print_what_is_shown(page, tmp_path):
    for language, text in blocks(page, "console|python"):
        if language == "python":
            (tmp_path / "example.py").write_text(text)
            examples = [("python example.py", re.findall(r"# prints: (.*)", text))]
        else:
            examples = steps(text)
        for command, shown in examples:
            printed = shell(command, tmp_path)
            from_network = "dna_r9.4.1" in command or command.startswith("cut ")
            assert not missing(shown, printed, from_network), f"{command}\n{printed}"
    if page.name == "guide.md":
        assert accepted_strands(tmp_path / "results.tsv", tmp_path / "oligos.fasta") >= 36


def test_the_readmes_demo():
    demo, test = (line.partition("#")[0].strip() for line in blocks(README, "sh")[1][1].splitlines())
    assert test == "scripts/test"  # which is running now
    # scripts/demo would install into .venv first, and these tests may run from another environment.
    printed = shell(demo if sys.prefix == str(ROOT / ".venv") else "synde demo", ROOT)
    assert "$ bonito synde dna_r9.4.1" in printed and "simulated" in printed and "is identical" in printed


@pytest.mark.parametrize("line, code", [(0, ""), (1, "--code ccm9-5")])
def test_the_readmes_decoding_fits_what_encode_writes(line, code, tmp_path):
    command = blocks(README, "sh")[2][1].splitlines()[line]
    shell(f"echo Kept. > note.txt; synde encode note.txt -o oligos.fasta {code}", tmp_path)
    shell(f"synde simulate oligos.fasta -o reads --coverage 0.8; {command} > rows.tsv", tmp_path)
    assert accepted_strands(tmp_path / "rows.tsv", tmp_path / "oligos.fasta") >= 4


@each([page for page in PAGES if blocks(page, "sh")])
def test_commands_that_cannot_run_here_parse(page):
    parsers = dict(interface.parsers())
    for _, text in blocks(page, "sh"):
        for line in re.sub(r"\$\w+", "1", text.replace("\\\n", " ")).splitlines():
            line = re.sub("^bonito synde", "synde decode", line)
            if line.startswith("synde "):
                name = next(name for name in parsers if line.startswith(f"synde {name}"))
                parsers[name].parse_args(shlex.split(line.removeprefix(f"synde {name}"), comments=True))
            elif line.startswith("scripts/"):
                assert (ROOT / line.split()[0]).is_file()


def test_the_reference_gives_each_option_to_the_commands_that_take_it():
    taken, listed, of_section = {}, {}, None
    for command, parser in interface.parsers():
        assert f"| `synde {command}" in REFERENCE
        for spelling in interface.arguments(parser):
            if spelling.startswith("-"):
                taken.setdefault(spelling, set()).add(command)
    for line in REFERENCE.splitlines():
        if line.startswith("These belong to"):
            of_section = line
        elif line.startswith("| `-"):
            options, *commands, meaning = line.strip("| ").split(" | ")
            assert meaning.endswith(".")
            for spelling in re.findall(r"`(-[-\w]+)", options):
                listed[spelling] = set(re.findall("`(.*?)`", commands[0] if commands else of_section))
    assert listed == taken


def test_the_reference_has_every_public_name():
    assert [name for name in bonito_synde.__all__ if not re.search(rf"`{name}\b", REFERENCE)] == []


def test_the_formats_page_has_every_column_and_a_valid_code_file():
    page = ROOT / "docs" / "formats.md"
    assert [field.name for field in fields(StrandRow) if f"`{field.name}`" not in page.read_text()] == []
    assert parse_code(json.loads(blocks(page, "json")[0][1]), "").payload_length == 114


@each(PAGES)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@each(PAGES)
def test_each_table_has_as_many_cells_in_every_row(page):
    for table in re.findall(r"(?:^\|.*\n)+", page.read_text(), re.MULTILINE):
        assert len({row.count("|") for row in table.splitlines()}) == 1, table
