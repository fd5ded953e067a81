"""Builds ext/*.pyx into geoextremes._ext.

GEOEXTREMES_OPENMP=0 builds without OpenMP; GEOEXTREMES_CHECKED=1 restores bounds checks.
"""

import os
import tempfile
import warnings
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError

CHECKED = os.environ.get("GEOEXTREMES_CHECKED") == "1"
# The -fno flags let loops vectorise; unlike -ffast-math they change no result.
UNIX_FLAGS = ["-O3", "-g0", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildKernels(build_ext):
    """Adds the compiler's own flags, and OpenMP where a probe links."""

    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        openmp = self.openmp_flags("/openmp" if msvc else "-fopenmp")
        for extension in self.extensions:
            extension.extra_compile_args = (["/O2"] if msvc else UNIX_FLAGS) + openmp
            extension.extra_link_args = [] if msvc else openmp
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def openmp_flags(self, flag: str) -> list[str]:
        if os.environ.get("GEOEXTREMES_OPENMP") == "0":
            return []
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=[flag])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=[flag])
            except CCompilerError:
                warnings.warn("No OpenMP: some kernels will use one thread.", stacklevel=1)
                return []
        return [flag]


# Cython's memoryview code is compiled once, here, instead of into every kernel.
SHARED = "geoextremes._ext._cython_shared"
HEADERS = sorted(path.as_posix() for path in Path("ext").glob("*.h"))
KERNELS = [
    Extension(f"geoextremes._ext.{path.stem}", [path.as_posix()], ["ext"], depends=HEADERS)
    for path in sorted(Path("ext").glob("*.pyx"))
]

setup(
    # data/ is installed as geoextremes/data.
    packages=[*find_packages(include=["geoextremes*"]), "geoextremes.data"],
    package_dir={"geoextremes.data": "data"},
    package_data={"": ["py.typed", "*.pyi"], "geoextremes.data": ["*.csv", "*.tif", "*.md"]},
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [Extension(SHARED, []), *KERNELS],
        shared_utility_qualified_name=SHARED,
        build_dir="build/checked" if CHECKED else "build/cython",
        include_path=["ext"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
        },
    ),
)
