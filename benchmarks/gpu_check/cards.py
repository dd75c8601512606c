"""Compiling for a card that is not there, and reading what the compilers made."""

import math
import os
import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

_OUR_ENTRY = re.compile(r"\.entry (scan_(?:logits|products)\w*)")


class Card(NamedTuple):
    """Figures from XLA's specifications of its target cards."""

    name: str
    major: int
    cores: int
    fpus_per_core: int
    gigahertz: float
    shared_kib_per_core: int
    cache_mib: int
    memory_gb_per_second: int

    def device(self) -> jax.Device:
        """A device that can be compiled for, and not run on."""
        figures = {
            "core_count": self.cores,
            "fpus_per_core": self.fpus_per_core,
            "clock_rate_ghz": self.gigahertz,
            "l2_cache_size": self.cache_mib << 20,
            "memory_bandwidth": self.memory_gb_per_second * 10**9,
            "device_memory_size": 79 << 30,
            "shared_memory_per_core": self.shared_kib_per_core << 10,
            "shared_memory_per_block_optin": (self.shared_kib_per_core - 1) << 10,
            "shared_memory_per_block": 48 << 10,
            "threads_per_warp": 32,
            "threads_per_block_limit": 1024,
            "threads_per_core_limit": 2048,
            "registers_per_core_limit": 65536,
            "registers_per_block_limit": 65536,
            "block_dim_limit_x": 2**31 - 1,
            "block_dim_limit_y": 65535,
            "block_dim_limit_z": 65535,
            "thread_dim_limit_x": 1024,
            "thread_dim_limit_y": 1024,
            "thread_dim_limit_z": 64,
        }
        extension = "ACCELERATED_FEATURES" if self.major >= 9 else "NONE"
        config = f"""
            platform_name: "CUDA"
            device_description_str: "{self.name}"
            gpu_device_info {{
                cuda_compute_capability {{ major: {self.major} feature_extension: {extension} }}
                {" ".join(f"{field}: {value}" for field, value in figures.items())}
            }}"""
        topology = topologies.get_topology_desc("", "cuda", target_config=config, topology="1x1x1")
        return topology.devices[0]


CARDS = {
    "sm_80": Card("NVIDIA A100-SXM4-80GB", 8, 108, 64, 1.41, 164, 40, 2039),
    "sm_90": Card("NVIDIA H100 80GB HBM3", 9, 132, 128, 1.98, 228, 50, 3352),
}


class Kernel(NamedTuple):
    registers: int  # of each thread
    shared_bytes: int
    spilled_bytes: int


class Program(NamedTuple):
    hlo: str  # optimised
    kernels: list[Kernel]  # ours, and not XLA's own


def compile_for(
    device: jax.Device, function: Callable[..., Any], *args: Any, xla_may_spill: bool = True
) -> Program:
    """Compiles to machine code. Only the shapes and types of `args` matter."""
    sharding = jax.NamedSharding(jax.sharding.Mesh([device], ("card",)), jax.P())
    args = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), args)
    jax.clear_caches()  # A kernel reports its shared memory only while it is being lowered.
    # Pallas takes its architecture from the default device.
    with tempfile.TemporaryDirectory() as dump, jax.default_device(device):
        os.environ["MOSAIC_GPU_DUMP_TO"] = dump
        options: dict[str, Any] = {
            "xla_dump_to": dump,
            "xla_dump_emitter_re": "^ptx$",
            "xla_gpu_fail_ptx_compilation_on_register_spilling": not xla_may_spill,
        }
        compiled = jax.jit(function).lower(*args).compile(options)
        ours = [ptx for ptx in Path(dump).glob("*.ptx") if _OUR_ENTRY.search(ptx.read_text())]
        return Program(compiled.as_text() or "", [_assemble(ptx) for ptx in ours])


def _assemble(ptx: Path) -> Kernel:
    (name,) = _OUR_ENTRY.findall(ptx.read_text())
    (target,) = re.findall(r"^\.target (\w+)", ptx.read_text(), re.M)
    command = ["ptxas", "--verbose", "-arch", target, str(ptx), "-o", str(ptx.with_suffix(".o"))]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    (registers,) = re.findall(r"Used (\d+) registers", report)
    (spilled,) = re.findall(r"(\d+) bytes spill stores", report)
    return Kernel(int(registers), _shared_bytes(name, ptx.parent), int(spilled))


def _shared_bytes(name: str, dump: Path) -> int:
    """The most that a launch asks for. ptxas cannot know: both lowerings allocate dynamically."""
    files, pattern = "*.thunk_sequence.txt", rf"kernel={name},.*shmem_bytes=(\d+)"
    if "mosaic" in name:
        files, pattern = "*.resources.txt", r"smem_scratch_bytes=(\d+)"
    return max(int(n) for file in dump.glob(files) for n in re.findall(pattern, file.read_text()))


def bytes_moved(hlo: str, least_elements: int) -> int:
    """Traffic in arrays of at least this size, if each operation reads each operand once.

    For a program without loops. Arrays inside a fusion never reach device memory, and are left out.
    """

    def large(types: str) -> int:
        arrays = re.findall(r"\b[a-z]+(\d+)\[([\d,]+)\]", types)
        sizes = [(int(bits), math.prod(map(int, shape.split(",")))) for bits, shape in arrays]
        return sum(size * bits // 8 for bits, size in sizes if size >= least_elements)

    held, moved = {}, 0
    instruction = r"(%\S+) = (.*?) ([a-z-]+)\((.*?)\)(?:,|$)"
    for name, types, opcode, operands in re.findall(instruction, hlo[hlo.index("ENTRY") :], re.M):
        held[name] = large(types)
        if opcode not in ("parameter", "bitcast", "tuple", "get-tuple-element"):
            moved += held[name] + sum(held[x] for x in re.findall(r"%[\w.-]+", operands))
    return moved
