"""The cost of a step: instructions of the exported C on an emulated Cortex-M4F, and microseconds in Python.

The first needs arm-none-eabi-gcc with newlib, and the `cortex` extra. Without them its columns stay empty.
"""

from __future__ import annotations

import importlib.util
import math
import re
import shutil
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ddreg

from .options import Options, Section
from .rigs import machines
from .rigs.recording import open_loop, switching
from .runner import in_parallel
from .tables import markdown

_COMPILER = "arm-none-eabi-gcc"
_FLAGS = "-O2 -mthumb -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard -nostartfiles"
_FLASH, _RAM, _SIZE = 0x8000000, 0x20000000, 0x40000
_STEPS, _BAND = 600, (0.3, 0.45)
_TICK = """
#include "loop.h"
loop_state state;
loop_real signals[4]; /* y, the reference, the speed, u */
void tick(void) { loop_step(&state, &signals[0], &signals[1], NULL, %s&signals[3]); }
"""
JOBS: dict[str, tuple[str, dict[str, Any]]] = {
    "oven": ("oven", {}),
    "oven, guarded": ("oven", {"safe": 0.0}),
    "oven, in double": ("oven", {}),
    "drivetrain": ("drivetrain", {}),
    "two tones": ("panel", {}),
    "measured tone": ("panel", {}),
    "unknown tone": ("panel", {}),
}


class Row(NamedTuple):
    controller: str
    states: int
    microseconds: float
    instructions: float
    """Of the longest step after the first, which also resets the state."""
    flash: float
    stated_flash: int


def _emulated(folder: Path, signals: np.ndarray, measured: bool) -> tuple[int, int]:
    """The instructions of the longest step, and the bytes of flash. `signals` ends in what Python gave as the input."""
    import unicorn
    from elftools.elf.elffile import ELFFile
    from unicorn import arm_const

    (folder / "tick.c").write_text(_TICK % ("&signals[2], " * measured))
    places = f"-Wl,-e,tick,-Ttext={_FLASH:#x},-Tbss={_RAM:#x}"
    subprocess.run([_COMPILER, *_FLAGS.split(), places, "loop.c", "tick.c"], cwd=folder, check=True)
    core, counts, flash = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS), [0], 0
    core.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
    for start in (_FLASH, _RAM):
        core.mem_map(start, _SIZE)
    with (folder / "a.out").open("rb") as stream:
        image: Any = ELFFile(stream)
        for section in filter(None, map(image.get_section_by_name, (".text", ".rodata"))):
            core.mem_write(section["sh_addr"], section.data())
            flash += section["sh_size"]
        tick, shared = (
            image.get_section_by_name(".symtab").get_symbol_by_name(name)[0]["st_value"] for name in ("tick", "signals")
        )
    core.hook_add(unicorn.UC_HOOK_CODE, lambda *_: counts.append(counts.pop() + 1))
    done = _FLASH + _SIZE - 16
    for row in signals:
        core.mem_write(shared, row.tobytes())
        core.reg_write(arm_const.UC_ARM_REG_SP, _RAM + _SIZE)
        core.reg_write(arm_const.UC_ARM_REG_LR, done + 1)
        counts.append(0)
        core.emu_start(tick, done)
        if abs(np.frombuffer(core.mem_read(shared, row.nbytes), row.dtype)[-1] - row[-1]) > 0.02:
            raise RuntimeError("The emulated controller does not give the input that Python gave.")
    return max(counts[2:]), flash


def measure(job: str, seed: int) -> Row:
    """In closed loop with the machine, through steps of the set point that saturate and under its tones."""
    (name, options), rng = JOBS[job], np.random.default_rng(seed)
    machine, measured = getattr(machines, name)(rng), job == "measured tone"
    exosystem = ddreg.Exosystem.from_frequencies(omega=machine.angles)
    if job.endswith(" tone"):
        machine = machine._replace(angles=(sum(_BAND) / 2,))
        exosystem = ddreg.Exosystem.moving(omega=_BAND, measured=measured)
    log = open_loop(rng, machine, switching(rng, machine, 4000), 0.01)
    controller = ddreg.RegulatorDesigner(ddreg.IOExperiment(log.u, log.y), exosystem).design()
    (A, B, C, _), hz, rows = machine.system, machine.angles[-1] / (2 * math.pi), []
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        runtime, x, speed = (
            controller.runtime(limits=(-1, 1), **options),
            np.zeros(len(A)),
            {"hz": hz} if measured else {},
        )
        for k in range(_STEPS):
            y, reference = float(C[0] @ x), 0.8 * (0 in machine.angles) * (-1) ** (k // 200)
            rows.append([y, reference, hz, runtime.step(y, reference, **speed)[0]])
            x = A @ x + B[:, 0] * (rows[-1][-1] + 0.1 * np.cos(np.array(machine.angles) * k).sum())
        runtime.reset()
        start = time.process_time()
        for y, reference, *_ in rows:
            runtime.step(y, reference, **speed)
        microseconds, double = 1e6 * (time.process_time() - start) / _STEPS, job.endswith("double")
        header = controller.export_c(
            folder, name="loop", precision="double" if double else "float", limits=(-1, 1), safe=options.get("safe")
        )[0]
        stated, counted = int(re.findall(r"about (\d+) of flash", header.read_text())[0]), (math.nan, math.nan)
        if shutil.which(_COMPILER) and all(map(importlib.util.find_spec, ("unicorn", "elftools"))):
            counted = _emulated(Path(folder), np.array(rows, "<f8" if double else "<f4"), measured)
    return Row(job, controller.report.order, microseconds, *counted, stated)


def run(options: Options) -> Section:
    rows = in_parallel([partial(measure, job, options.seed) for job in JOBS], options.workers)
    header = ["controller", "states", "Python, µs", "instructions", "flash", "flash as stated"]
    return Section("runtime", "The runtime", markdown(header, rows), [row._asdict() for row in rows])
