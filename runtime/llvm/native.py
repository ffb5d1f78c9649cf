"""From LLVM IR to a function that this process can call."""

import ctypes
import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from . import cache as disk
from .routines import BLAS_SYMBOL

_lock = threading.Lock()


@dataclass(frozen=True)
class Native:
    run: Callable[[Any], int]
    engine: Any
    """Owns the memory that the code is in."""


@cache
def _host() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine() -> Any:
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


@lru_cache(256)
def _load(text: str) -> Native:
    key = hashlib.sha256("\n".join([llvmlite.__version__, *_host(), text]).encode()).hexdigest()
    if (code := disk.fetch(key)) is None:
        disk.keep(key, code := _compile(text))
    if BLAS_SYMBOL in text:
        _link_blas()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Native(ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(engine.get_function_address("run")), engine)


def load(text: str) -> Native:
    with _lock:
        return _load(text)
