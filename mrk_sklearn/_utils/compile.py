"""The one way in which this package calls Numba, and the cache of what Numba compiles.

Numba's own cache stamps a kernel with its file alone, though code from other files is compiled in,
and it keeps an index that old releases, damage and racing processes can all spoil. Here each kernel
is one file, sealed by a checksum. It is named after its module's source and all that this imports
from the package, at any depth: code, constants and types reach a kernel by no other way.
"""

import ast
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast
from uuid import uuid4

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: Any = {
    # Reordered sums vectorise. The other fast-math flags would mishandle infinities.
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    # No kernel allocates, so none needs reference counts, which slow both steps and compilation.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def _digest(*parts: Any) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:16]


_PACKAGE = Path(__file__).parents[1]
# Read on import: files that are upgraded later are not the code that this process compiles.
_SOURCES = {path: path.read_bytes() for path in _PACKAGE.rglob("*.py") if path.is_file()}


@cache
def _imported_by(path: Path) -> set[Path]:
    names = []
    for node in ast.walk(ast.parse(_SOURCES[path])):
        if isinstance(node, ast.Import):
            names += [_PACKAGE.parent / each.name.replace(".", "/") for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = path.parents[node.level - 1] if node.level else _PACKAGE.parent
            module = start / (node.module or "").replace(".", "/")
            names += [module, *(module / each.name for each in node.names)]
    files = {file for name in names for file in (Path(f"{name}.py"), name / "__init__.py")}
    return files & _SOURCES.keys()


def _stamp(path: Path) -> str:
    files = [path]
    for file in files:  # which grow, until none imports a new one
        files += sorted(_imported_by(file).difference(files))
    return _digest(*(_SOURCES[file] for file in files))


class _KernelFiles:
    def __init__(self, folder: str, source: Path, name: str) -> None:
        self.folder, self.name = Path(folder), f"{source.stem}.{name}"
        self.prefix = f"{self.name}.{_stamp(source)}."

    def _path(self, key: Any) -> Path:
        tools = sys.version, numba.__version__, np.__version__
        return self.folder / f"{self.prefix}{_digest(tools, key)}.nbc"

    def load(self, key: Any) -> Any:
        path = self._path(key)
        content = path.read_bytes()
        seal, payload = content[:32], content[32:]
        return pickle.loads(payload) if seal == self._seal(path, payload) else None

    def save(self, key: Any, kernel: Any) -> None:
        path, payload, draft = self._path(key), dumps(kernel), self.folder / f"{uuid4().hex}.tmp"
        try:
            draft.write_bytes(self._seal(path, payload) + payload)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
        for other in self.folder.glob(f"{self.name}.*.nbc"):
            if not other.name.startswith(self.prefix):
                other.unlink()

    @staticmethod
    def _seal(path: Path, payload: bytes) -> bytes:
        return sha256(path.name.encode() + payload).digest()


class _Cache(FunctionCache):
    """Whatever goes wrong here, the kernel is simply compiled again."""

    def __init__(self, function: Callable[..., Any], source: Path) -> None:
        super().__init__(function)
        self._cache_file: Any = _KernelFiles(self.cache_path, source, function.__name__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def compiled(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the result on disk where possible."""
    kernel: Any = numba.njit(nogil=True, **OPTIONS)(function)
    if kernel is function:  # under NUMBA_DISABLE_JIT
        return _quiet(function)
    if (source := Path(function.__code__.co_filename)) in _SOURCES:
        with suppress(RuntimeError, OSError):  # Numba found no writable folder
            kernel._cache = _Cache(function, source)
    return cast(Function, kernel)


def _quiet(function: Function) -> Function:
    """Compiled arithmetic does not warn of overflow, and the kernels rely on that."""

    def call(*args: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*args)

    return cast(Function, call)
