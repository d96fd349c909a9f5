"""A function compiled for one shape of arguments: in the background, or not at all if the disk has it."""

import contextlib
import functools
import pickle
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax

from coa_jax.compat import compiler_options, executables, kernel
from coa_jax.runtime import machine
from coa_jax.runtime.compiling import disk, haste, keys

_MOST_THREADS = 8  # each compilation takes some hundreds of megabytes
_TRACE_SETTINGS = ("jax_enable_x64", "jax_default_matmul_precision", "jax_disable_most_optimizations")


class Build:
    """Each step is taken when it is first needed, under the JAX settings in which the build was made.

    `name` is as in `keys.of`; without one, nothing is kept on disk. A `small` program is made one kernel if
    it can be, and an `inline` one runs in the thread that calls it. A `hurried` one may round otherwise.
    `about` is a pytree of any further shapes that the function depends on.
    """

    def __init__(
        self,
        name: str | None,
        function: Callable,
        arguments: tuple,
        device: Any,
        small: bool = False,
        inline: bool = False,
        hurried: bool = False,
        about: Any = None,
    ) -> None:
        self._function, self._device, self._small, self._inline = function, device, small, inline
        sharding = jax.sharding.make_single_device_sharding(device)
        self._arguments = jax.tree.map(lambda leaf: _like(leaf, sharding), arguments)
        self._key = name and keys.of(f"{name} {small} {hurried}", (self._arguments, about), device)
        self._future: Future | None = None
        is_large = any(map(_makes_large_programs, jax.tree.leaves((arguments, about), _makes_large_programs)))
        self._small &= not is_large
        self._options = compiler_options.for_device(device, is_large, hurried)

    @functools.cached_property
    def shapes(self) -> Any:
        """Of the output."""
        if self._key and (stored := disk.read("shapes " + self._key)):
            with contextlib.suppress(Exception):
                return pickle.loads(stored)
        shapes = jax.tree.map(_like, self._traced.out_info)
        if self._key:
            disk.write("shapes " + self._key, pickle.dumps(shapes))
        return shapes

    def start(self) -> Future:
        """Begin compiling. XLA does it without Python's lock, so the next program can be traced meanwhile."""
        if self._future is None:
            stored = self._key and disk.read(self._key)
            if stored and (loaded := executables.loads(stored, self._device, self._inline)):
                future: Future = Future()
                future.set_result((loaded, None))
            else:
                with haste.tracing():
                    future = _compilers().submit(self._compile, self._traced.lower())
            self._future = future
        return self._future

    @functools.cached_property
    def compiled(self) -> Any:
        future = self.start()
        if future.exception():
            self._future = None  # the cause may pass
        if future.exception() and self._small:  # which operations allow one kernel depends on XLA's version
            program, content = self._compile(jax.jit(self._function).trace(*self._arguments).lower())
        else:
            program, content = future.result()
        # Not in the background, as loading may borrow standard error, which the objective could be using.
        return (content and executables.loads(content, self._device, inline=True)) or program

    @functools.cached_property
    def _traced(self) -> Any:
        function = kernel.as_one_kernel(self._function) if self._small else self._function
        with haste.tracing():
            return jax.jit(function).trace(*self._arguments)

    def _compile(self, lowered: Any) -> tuple[Any, bytes | None]:
        """The program, and its bytes if it is to be inline, which only a loaded one can be."""
        compiled = lowered.compile(self._options)
        wanted = self._device.platform == "cpu" and (self._inline or (self._key and disk.folder()))
        content = executables.dumps(compiled) if wanted else None
        if content and self._key:
            disk.write(self._key, content)
        return compiled, content if self._inline else None


class Program:
    """Like `jax.jit` for one of the library's own functions of arrays, with a `Build` for each shape."""

    def __init__(self, function: Callable) -> None:
        self._function, self._name = function, f"{function.__module__}.{function.__qualname__}"
        self._builds = functools.lru_cache(maxsize=64)(self._build)

    def __call__(self, *arguments: Any) -> Any:
        return self.build(*arguments).compiled(*arguments)

    def build(self, *arguments: Any) -> Build:
        """It runs where its arguments are, or else on the default device."""
        leaves, structure = jax.tree.flatten(arguments)
        placed = (next(iter(leaf.devices())) for leaf in leaves if isinstance(leaf, jax.Array))
        device = next(placed, None) or machine.default_devices()[0]
        shapes = tuple((leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)) for leaf in leaves)
        return self._builds(structure, shapes, device, trace_settings())

    def _build(self, structure: Any, shapes: tuple, device: Any, _settings: tuple) -> Build:
        leaves = [jax.ShapeDtypeStruct(shape, dtype, weak_type=weak) for shape, dtype, weak in shapes]
        return Build(self._name, self._function, structure.unflatten(leaves), device)


def trace_settings() -> tuple:
    """Those of JAX's settings that a caller may change between calls, and that change a program."""
    return tuple(getattr(jax.config, name, None) for name in _TRACE_SETTINGS)


def _makes_large_programs(node: Any) -> bool:
    """A class of pytree says so of itself."""
    return getattr(node, "makes_large_programs", False)


def _like(leaf: Any, sharding: Any = None) -> jax.ShapeDtypeStruct:
    leaf = leaf if isinstance(leaf, jax.ShapeDtypeStruct) else jax.typeof(leaf)
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding, weak_type=leaf.weak_type)


@functools.cache
def _compilers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(machine.cores(), _MOST_THREADS), thread_name_prefix="coa-compiler")
