"""The `kernel` decorator, which compiles a function with Numba, and its cache on disk."""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core.caching import NullCache
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_F = TypeVar("_F", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent
_OWN_IMPORT = re.compile(rb"^from rrvqm([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
"""A top-level import from this package: the module, and all the names, on one line or several."""
_DEFAULTS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

log = logging.getLogger(__name__)


@dataclass
class CacheUse:
    """What this process has done with the cache. Numba's compiler lock guards it."""

    loaded: int = 0
    compiled: int = 0
    unsaved: int = 0
    """How many of those that were compiled no folder would take."""
    folders: set[Path] = field(default_factory=set)
    """Where kernels were found or saved. The package stands for all its `__pycache__` folders."""

    def note_folder(self, folder: Path) -> None:
        self.folders.add(_PACKAGE if folder.is_relative_to(_PACKAGE) else folder)


cache_use = CacheUse()


@overload
def kernel(function: _F, /) -> _F: ...
@overload
def kernel(**options: Any) -> Callable[[_F], _F]: ...
def kernel(function: _F | None = None, /, **options: Any) -> _F | Callable[[_F], _F]:
    """Compile with Numba on first use, without the GIL, and keep the result on disk.

    Use it bare, or with options of `numba.njit`. Division by zero follows NumPy's rules, since
    Python's check keeps a loop from being vectorised.
    """

    def decorate(function: _F) -> _F:
        compiled = numba.njit(**{**_DEFAULTS, **options})(function)
        compiled._cache = _DiskCache(function)
        _compile_by_type_alone(compiled)
        return cast(_F, compiled)

    return decorate if function is None else decorate(function)


def _compile_by_type_alone(dispatcher: Any) -> None:
    """Numba compiles a helper again for each constant that it is called with. This stops that.

    LLVM still folds the constants wherever it inlines the helper.
    """
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: resolve(
        tuple(map(numba.types.unliteral, args)), keywords
    )


def has_avx512() -> bool:
    """Whether Numba compiles for AVX-512.

    A kernel may depend on the answer, since the processor's features are part of its cache key.
    """
    chosen = numba.core.config.CPU_FEATURES
    return "+avx512f" in (get_host_cpu_features() if chosen is None else chosen)


class _DiskCache(NullCache):  # type: ignore[misc]
    """Keeps one file for each compiled signature of a function, and replaces it atomically.

    Numba's cache locators can choose the folder and the stamp, but not how the files are kept. Its
    cache writes a shared index and then a numbered file. So processes that save together can swap
    their signatures' code, and one that is killed between the writes leaves stale code marked as
    fresh. It also fails on a damaged file, and loads the whole compiler at every start.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source = Path(function.__code__.co_filename)
        self._name = f"{self._source.stem}.{function.__name__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context.codegen())
        for folder in _cache_folders(self._source):
            try:
                stamp, digest, body = pickle.loads((folder / name).read_bytes())
            except Exception:  # Absent, or damaged in any way: compile again.
                continue
            if stamp == _stamp(self._source) and digest == hashlib.sha256(body).digest():
                cache_use.loaded += 1
                cache_use.note_folder(folder)
                _prepare_to_run(context, body)
                return CompileResult._rebuild(context, *pickle.loads(body))
        cache_use.compiled += 1
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals or not self._source.is_file():
            return
        name = self._file_name(signature, result.codegen)
        body = dumps(result._reduce())
        content = pickle.dumps((_stamp(self._source), hashlib.sha256(body).digest(), body))
        for folder in _cache_folders(self._source):
            with contextlib.suppress(OSError):
                _write_atomically(folder / name, content)
                cache_use.note_folder(folder)
                return
        cache_use.unsaved += 1

    def _file_name(self, signature: Any, codegen: Any) -> str:
        target = (self._source, signature, codegen.magic_tuple(), numba.__version__, sys.version)
        return f"{self._name}.{hashlib.sha256(str(target).encode()).hexdigest()[:16]}.kernel"


def _prepare_to_run(context: Any, body: bytes) -> None:
    """Load only what the code links to. Numba's compiler would add 0.3 s to every start."""
    if b"NRT_" in body:
        rtsys.initialize(context)
    if b"_numba_hashsecret" in body:  # Code that hashes links to symbols of the compiler's.
        context.refresh()


@functools.cache
def _announce_compiling() -> None:
    log.info("compiling kernels for this processor, first run only")


@functools.cache
def _stamp(source: Path) -> bytes:
    """A digest of a source file and of all that it imports from this package, at any depth.

    Constants and other kernels are compiled into a kernel, so a change in any makes it stale.
    """
    texts: dict[Path, bytes] = {}
    waiting = [source]
    while waiting:
        path = waiting.pop()
        if path in texts or not path.is_file():
            continue
        texts[path] = path.read_bytes()
        waiting += _imported_files(texts[path])
    return hashlib.sha256(b"".join(texts.values())).digest()


def _imported_files(text: bytes) -> Iterator[Path]:
    """The files of this package that a module's text may import. Not all of them exist.

    Only `from rrvqm... import ...` is recognised, which is the one form that the package uses.
    """
    for module, names in _OWN_IMPORT.findall(re.sub(rb"#.*", b"", text)):
        parent = _PACKAGE.joinpath(*module.decode().split("."))
        yield from (parent.with_suffix(".py"), parent / "__init__.py")
        if parent.is_dir():  # The names may be modules or packages themselves.
            for name in re.findall(r"\w+", names.decode()):
                yield from (parent / f"{name}.py", parent / name / "__init__.py")


def _cache_folders(source: Path) -> Iterator[Path]:
    """Where compiled code may be kept, best first.

    That is under NUMBA_CACHE_DIR or else beside the source, then in the user's cache, and then in a
    private temporary folder. Each is read even if it cannot be written.
    """
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "rrvqm"
    else:
        yield source.parent / "__pycache__"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if user_cache.is_absolute():
        yield user_cache / "rrvqm"
    if private := _private_temporary_folder():
        yield private


def _private_temporary_folder() -> Path | None:
    """A temporary folder that only this user can write to, or None if there is none.

    Cached code is executed, so a folder that another user could write to would be unsafe.
    """
    if sys.platform == "win32":
        return Path(tempfile.gettempdir()) / "rrvqm-kernels"
    try:
        folder = Path(tempfile.gettempdir()) / f"rrvqm-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if is_private else None


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
