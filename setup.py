"""Build the compiled kernels. Where that fails, the install goes on, and their plain versions are used.

Everything else about the package is in pyproject.toml.
"""

from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# No flag here may let the compiler depart from IEEE arithmetic: the verifier's bounds assume it.
ARITHMETIC = ["-ffp-contract=fast", "-fno-math-errno"]
SPEED = ["-O3", "-fno-wrapv", "-fstrict-aliasing"]


class BuildKernels(build_ext):
    def build_extension(self, extension: Extension) -> None:
        """Leave no module of an earlier build behind, and give up at once if `CC` is no compiler."""
        Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
        probe = Path(self.build_temp, "probe.c")
        probe.parent.mkdir(parents=True, exist_ok=True)
        probe.write_text("int probe;\n")
        self.compiler.compile([str(probe)], output_dir=self.build_temp)
        super().build_extension(extension)


kernels = Extension(
    "sdpcli.kernels.compiled",
    ["sdpcli/kernels/compiled.pyx"],
    include_dirs=["sdpcli/kernels"],
    language="c++",
    extra_compile_args=["-std=c++17", "-g0", "-pthread", "-Wno-psabi", *ARITHMETIC, *SPEED],
    extra_link_args=["-pthread"],
    optional=True,
)

setup(ext_modules=[kernels], cmdclass={"build_ext": BuildKernels})
