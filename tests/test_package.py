"""The package as a whole: the plugin, an install from the source archive, and the direction of the imports."""

import ast
import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import toy
from conftest import ROOT

import bonito_synde

# Each may import from those after it, and from its own line only itself.
LAYERS = [
    ["__main__"],
    ["cli"],
    ["api", "plugin"],
    ["workflows"],
    ["evaluation"],
    ["simulation"],
    ["runners"],
    ["output"],
    ["pipeline"],
    ["scoring"],
    ["reads"],
    ["search", "storage"],
    ["codes"],
    ["fileio"],
    ["errors", "defaults"],
]
BONITO = Path(importlib.util.find_spec("bonito").origin).parent


def python(script, executable=sys.executable, **options):
    return subprocess.run([executable, "-c", script], capture_output=True, text=True, check=True, **options).stdout


def test_imports_point_one_way():
    layer_of = {name: depth for depth, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "bonito_synde").rglob("*.py"):
        own = path.relative_to(ROOT / "bonito_synde").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if own != "__init__" else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bonito_synde"):
                for other in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert other in (own, "__version__") or layer_of[other] > layer_of[own], f"{path} imports {other}"


def test_the_public_names_are_these():
    assert sorted(bonito_synde.__all__) == sorted(
        "Code Decoded LiveRead LiveSeeker LokattScores PrimerHit SyndeError Verdict "
        "decode decode_basecall decode_jointly decode_reads "
        "encode_file find_primer group_reads load_code recover_file".split()
    )
    assert all(getattr(bonito_synde, name).__name__ == name for name in bonito_synde.__all__)


@pytest.mark.parametrize(
    "script, absent",
    [
        ("pass", {"bonito_synde"}),
        ("import bonito_synde", {"numpy"}),
        ("from bonito_synde.cli import main\ntry: main(['--help'])\nexcept SystemExit: pass", {"numpy"}),
        ("from bonito_synde.cli import main; main(['code', 'list'])", {"torch", "bonito"}),
        (
            "import bonito_synde as s, numpy as n; s.decode(n.log(n.full((9, 5), 0.2)), s.load_code('ccm9-5'))",
            {"torch", "bonito"},
        ),
    ],
)
def test_nothing_is_loaded_that_is_not_needed(script, absent):
    assert not absent & set(python(f"{script}\nimport sys; print(*sys.modules)").splitlines()[-1].split())


def test_bonito_lists_our_commands_beside_its_own(bonito):
    listed = bonito("--help").stdout
    assert all(command in listed for command in ("synde", "primerseek", "basecaller", "train"))


def test_the_hook_is_harmless_without_the_package(tmp_path):
    shutil.copy(ROOT / "bonito_synde.pth", tmp_path)
    (tmp_path / "bonito.py").write_text("modules = ['own']")
    script = f"import site; site.addsitedir({str(tmp_path)!r}); import bonito, json; print(bonito.modules)"
    done = subprocess.run([sys.executable, "-I", "-S", "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("['own']\n", "")


def test_the_patch_gives_bonito_plugins(tmp_path):
    shutil.copytree(BONITO, tmp_path / "bonito", ignore=shutil.ignore_patterns("*.pyc"))
    subprocess.run(["git", "apply", ROOT / "patches" / "bonito-plugins.patch"], cwd=tmp_path, check=True)
    unhooked = "import sys; sys.meta_path[:] = [f for f in sys.meta_path if type(f).__name__ != 'BonitoSyndeHook']"
    script = f"{unhooked}; import bonito; print(bonito.modules); sys.argv[1:] = ['synde', '-h']; bonito.main()"
    own, usage = python(script, cwd=tmp_path).split("\n", 1)
    assert "synde" not in own and "--primer-table" in usage


def test_a_wheel_from_the_source_archive_works_elsewhere_and_uninstalls(tmp_path, toy_model, toy_run, toy_cache):
    """Its dependencies are borrowed from this environment. scripts/check-install fetches them anew."""
    unwanted = shutil.ignore_patterns(".*", "*.so", "build", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, tmp_path / "source", symlinks=True, ignore=unwanted)
    environment = {**os.environ, "SYNDE_CXXFLAGS": "-O0 -g0", "SYNDE_CACHE": str(toy_cache)}

    def run(*command, cwd=tmp_path):
        done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
        return done.stdout

    run(
        sys.executable,
        "-c",
        f"from setuptools import build_meta; build_meta.build_sdist({str(tmp_path)!r})",
        cwd=source,
    )
    shutil.rmtree(source)
    run(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-build-isolation",
        "--no-cache-dir",
        *tmp_path.glob("*.tar.gz"),
    )
    run(sys.executable, "-m", "venv", "--without-pip", "new")
    new, site = tmp_path / "new" / "bin" / "python", next(tmp_path.glob("new/lib/*/site-packages"))
    (borrowed := tmp_path / "borrowed").mkdir()
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if "bonito_synde" not in path.name:
            (borrowed / path.name).symlink_to(path)
    (site / "borrowed.pth").write_text(f"{borrowed}\n")
    run(new, "-m", "pip", "install", "--no-deps", "--no-compile", *tmp_path.glob("*.whl"))

    bonito = (new, "-c", "import bonito; bonito.main()")
    rows = toy.rows(run(*bonito, "synde", toy_model, toy_run.folder, "--code", "codes/ccm9-5.json"))
    assert [row["message"] for row in rows] == toy_run.messages
    for name in ("py.typed", "scoring/models/builtin/fivemer_r9.4.1.npz", "simulation/pore-r9.4.1.json"):
        assert (site / "bonito_synde" / name).is_file()
    cuda = "from bonito_synde.search.cuda import source; print(source.source())"
    assert run(new, "-c", cuda) == python(cuda)
    run(new, "-m", "pip", "uninstall", "--yes", "bonito-synde")
    assert [path.name for path in site.iterdir()] == ["borrowed.pth"] and "synde" not in run(*bonito, "--help")
