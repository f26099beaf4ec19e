"""Build the compiled kernels. Where that fails, the install goes on, and their plain versions are used.

Everything else about the package is in pyproject.toml.
"""

from glob import glob

from setuptools import Extension, setup

# No flag here may let the compiler depart from IEEE arithmetic: the verifier's bounds assume it.
FLAGS = [
    "-std=c++17",
    "-O3",
    "-g0",
    "-pthread",
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-wrapv",
    "-fstrict-aliasing",
    "-Wno-psabi",
]

kernels = Extension(
    "sdpcli.kernels.compiled",
    ["sdpcli/kernels/compiled.pyx"],
    depends=glob("sdpcli/kernels/*.h"),
    include_dirs=["sdpcli/kernels"],
    language="c++",
    extra_compile_args=FLAGS,
    extra_link_args=["-pthread"],
    optional=True,
)

setup(ext_modules=[kernels])
