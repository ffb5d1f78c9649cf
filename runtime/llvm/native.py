"""From LLVM IR to a function that this process can call."""

import ctypes
import hashlib
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import llvmlite
import llvmlite.binding as llvm

from lagflow.support import disk_cache
from lagflow.support.locks import no_fork

from .interface import BLAS_SYMBOL, PYTHON_CALL, PYTHON_RELEASE

_unused: list[llvm.ExecutionEngine] = []
"""Code that nothing can call any more. It is freed later, for the garbage collector must not wait for a lock."""


@dataclass(frozen=True, eq=False)
class Native:
    run: Callable[[bytes], int]
    """Valid for as long as this object lives."""
    code: bytes


@cache
def _host() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine() -> llvm.TargetMachine:
    triple, processor, features = _host()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=processor, features=features, opt=2, jit=True)


def _compile(text: str) -> bytes:
    """The code is already vectorised and unrolled, so a few tidying passes do as well as a full pipeline."""
    machine, module = _machine(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1)))
    return bytes(machine.emit_object(module))


def _link_blas() -> None:
    from scipy.linalg import cython_blas

    capsule = vars(cython_blas)["__pyx_capi__"]["dgemm"]
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    llvm.add_symbol(BLAS_SYMBOL, pointer(capsule, name(capsule)))


def target() -> str:
    """All that machine code depends on, apart from its text."""
    with no_fork:
        return "\n".join([llvmlite.__version__, *_host()])


@lru_cache(256)
def _load(text: str) -> Native:
    key = hashlib.sha256(f"{target()}\n{text}".encode()).hexdigest()
    if (code := disk_cache.fetch(key, ".o")) is None:
        disk_cache.keep(key, ".o", code := _compile(text))
    return link(code)


def link(code: bytes) -> Native:
    """Put an object file into this process. The caller holds ``no_fork``."""
    while _unused:
        _unused.pop().close()
    if BLAS_SYMBOL.encode() in code:
        _link_blas()
    for name in (PYTHON_CALL, PYTHON_RELEASE):
        llvm.add_symbol(name, ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    # Code that calls Python keeps the interpreter's lock, and ctypes then raises whatever exception it left set.
    prototype = ctypes.PYFUNCTYPE if PYTHON_CALL.encode() in code else ctypes.CFUNCTYPE
    native = Native(prototype(ctypes.c_int64, ctypes.c_char_p)(engine.get_function_address("run")), code)
    weakref.finalize(native, _unused.append, engine).atexit = False
    return native


def load(text: str) -> Native:
    """LLVM and llvmlite have locks of their own, so no fork may happen while either works."""
    with no_fork:
        return _load(text)
