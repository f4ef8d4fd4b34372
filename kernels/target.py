"""The processor that kernels are compiled for: this machine's own, or with VOXMEND_KERNELS=portable, any usual one."""

import os
import platform

import numba
from llvmlite import binding

VARIABLE = "VOXMEND_KERNELS"

# What the x86-64 psABI's level 3 adds to the first: Intel's processors since 2013, and AMD's since 2015.
_X86_64_V3 = {"avx", "avx2", "bmi", "bmi2", "cx16", "f16c", "fma", "lzcnt", "movbe", "popcnt", "sse4.2", "xsave"}


def portable_cpu(machine: str, features: set[str]) -> str | None:
    """LLVM's name for the common processor whose code this one can run, or None if there is none."""
    if machine.lower() in ("aarch64", "arm64"):
        return "generic"
    return "x86-64-v3" if features >= _X86_64_V3 else None


def choose_target() -> None:
    """Tell Numba, before it compiles or loads anything. Its own NUMBA_CPU_NAME comes first."""
    choice = os.environ.get(VARIABLE) or "native"
    if choice not in ("native", "portable"):
        raise ValueError(f"{VARIABLE} must be native or portable, not {choice!r}")
    if choice == "native" or "NUMBA_CPU_NAME" in os.environ:
        return
    features = {name for name, is_there in binding.get_host_cpu_features().items() if is_there}
    if name := portable_cpu(platform.machine(), features):
        os.environ.update(NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES="")
        numba.config.reload_config()


def has_avx512() -> bool:
    """Whether kernels are compiled for AVX-512, whose registers hold four times as much as AVX2's."""
    choose_target()
    chosen = numba.config.CPU_FEATURES
    return bool(binding.get_host_cpu_features().get("avx512f") if chosen is None else "+avx512f" in chosen)
