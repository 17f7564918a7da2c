"""What kernels are compiled for: a level of x86-64 rather than one model, so that machines can share them."""

import os
from functools import cache
from typing import NamedTuple

from llvmlite import binding
from numba.core import codegen, config

from mssc_dist.errors import InputError

VARIABLE = "MSSC_KERNEL_LEVEL"

_V3 = "64bit avx avx2 bmi bmi2 cmov crc32 cx16 cx8 f16c fma fxsr lzcnt mmx movbe popcnt sahf xsave"
_V3 += " sse sse2 sse3 sse4.1 sse4.2 ssse3"
# From the best down.
LEVELS = {"x86-64-v4": f"{_V3} avx512bw avx512cd avx512dq avx512f avx512vl", "x86-64-v3": _V3}


class Processor(NamedTuple):
    """In LLVM's words."""

    name: str
    features: str
    is_here: bool = True  # whether this machine can run its code


@cache
def processor() -> Processor:
    features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    host = Processor(config.CPU_NAME or binding.get_host_cpu_name(), features)
    level = os.environ.get(VARIABLE)
    if level and level not in LEVELS:
        raise InputError(f"{VARIABLE} must be {' or '.join(LEVELS)}, not {level!r}")
    # Whoever names a model to Numba gets it, and a level means nothing on another architecture.
    if (config.CPU_NAME and not level) or not binding.get_process_triple().startswith("x86_64"):
        return host
    return at_level(host, level)


def at_level(host: Processor, level: str | None = None) -> Processor:
    """By default the best that the host has. One that has none keeps its model."""
    for name, flags in LEVELS.items():
        needed = [f"+{flag}" for flag in flags.split()]
        is_here = set(needed) <= set(host.features.split(","))
        if name == level if level else is_here:
            return Processor(name, ",".join(needed), is_here)
    return host


def check_processor() -> None:
    """Kernels for another machine may be compiled here, and never run."""
    if not processor().is_here:
        raise InputError(f"this processor cannot run kernels for {processor().name}; unset {VARIABLE}")
