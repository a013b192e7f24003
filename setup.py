"""What setup.cfg cannot say: the native extensions, and the start-up hook that adds our commands to Bonito."""

import os
import platform
from glob import glob

from pybind11.setup_helpers import Pybind11Extension
from setuptools import setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

HOOK = "bonito_synde.pth"
FLAGS = ["-O3", "-ffp-contract=fast", "-fno-math-errno", "-fno-strict-aliasing", "-Wno-ignored-attributes", "-g0"]
# Unlike CXXFLAGS, these come last, and so can override ours.
MORE_FLAGS = os.environ.get("SYNDE_CXXFLAGS", "").split()
AVX2_FLAGS = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt"]
AVX512_FLAGS = [*AVX2_FLAGS, "-mavx512f", "-mavx512bw", "-mavx512vl", "-mavx512vnni"]


class BuildPy(build_py):
    def run(self) -> None:
        super().run()
        # An editable wheel takes nothing from build_lib.
        target = self.get_finalized_command("install").install_lib if self.editable_mode else self.build_lib
        self.mkpath(target)
        self.copy_file(HOOK, os.path.join(target, HOOK))


class BuildExt(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or True


def extension(name: str, source: str, flags: list[str]) -> Pybind11Extension:
    return Pybind11Extension(
        f"bonito_synde.{name}",
        [f"bonito_synde/{source}"],
        depends=glob("bonito_synde/*/kernels/**/*.h", recursive=True),
        cxx_std=17,
        extra_compile_args=FLAGS + flags + MORE_FLAGS,
        extra_link_args=MORE_FLAGS,
    )


# A module for each instruction set, so that the linker cannot mix AVX2 code into the portable one.
extensions = [
    extension("search._portable", "search/kernels/cpu/portable.cpp", []),
    extension("search._steering", "search/kernels/steering/module.cpp", ["-O2"]),
    extension("scoring._scaling", "scoring/kernels/scaling.cpp", ["-ffp-contract=off"]),
    extension("search.basecalls._portable", "search/kernels/basecalls/portable.cpp", []),
    extension("evaluation._baselines", "evaluation/kernels/baselines.cpp", ["-Ibonito_synde/search/kernels"]),
]
if platform.machine().lower() in ("x86_64", "amd64"):
    extensions.append(extension("search._avx2", "search/kernels/cpu/avx2.cpp", AVX2_FLAGS))
    extensions.append(extension("search.basecalls._avx2", "search/kernels/basecalls/avx2.cpp", AVX2_FLAGS))
    extensions.append(extension("scoring._lstm_avx2", "scoring/kernels/avx2.cpp", AVX2_FLAGS))
    extensions.append(extension("scoring._lstm_avx512", "scoring/kernels/avx512.cpp", AVX512_FLAGS))

setup(ext_modules=extensions, cmdclass={"build_py": BuildPy, "build_ext": BuildExt})
