"""Calls in a process of their own, with one BLAS thread and with caps on time and memory that hold inside C code.

Each thread keeps one such process warm. It is a plain subprocess, because the workers of some joblib backends may not
start ``multiprocessing`` children.
"""

from __future__ import annotations

import contextlib
import ctypes
import faulthandler
import gc
import math
import os
import pickle
import re
import subprocess
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib

MEMORY_CAP = 6 * 1024**3
_THREAD_VARIABLES = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")] + ["VECLIB_MAXIMUM_THREADS"]
_own = threading.local()


class CallFailed(Exception):
    """The call raised an exception, or took its process down."""


class TimedOut(CallFailed):
    """The call was stopped at its cap."""


def call(function: Callable[[], Any], cap: float) -> Any:
    """The value of ``function()``, which may be a closure or a lambda, unless it takes longer than `cap` seconds."""
    request = pickle.dumps((cap, pickle.dumps(joblib.wrap_non_picklable_objects(function, keep_wrapper=False))))
    child = getattr(_own, "child", None)
    if child is None or child.poll() is not None:
        child = _own.child = _start()
        weakref.finalize(threading.current_thread(), _end, child)  # with the thread, or at exit
    assert child.stdin
    assert child.stdout
    started = math.inf
    try:
        child.stdin.write(request)
        child.stdin.flush()
        started = time.monotonic() if pickle.load(child.stdout) is None else started
        failure, value = pickle.load(child.stdout)
    except BaseException as error:
        stop()
        if not isinstance(error, EOFError | OSError | pickle.UnpicklingError):
            raise
        if time.monotonic() - started > 0.9 * cap:
            raise TimedOut(f"stopped after {cap:g} s") from None
        raise CallFailed(f"the process died with status {child.returncode}") from None
    if failure:
        raise CallFailed(failure)
    return value


def stop() -> None:
    """End this thread's process; the next call starts a fresh one."""
    if child := vars(_own).pop("child", None):
        _end(child)


def _end(child: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError), child:  # leaving closes the pipes and waits
        child.kill()


def one_thread_environment() -> dict[str, str]:
    search_path = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, sys.path)])
    return {**os.environ, **dict.fromkeys(_THREAD_VARIABLES, "1"), "PYTHONPATH": search_path, "MPLBACKEND": "Agg"}


def _start() -> subprocess.Popen[bytes]:
    command = [sys.executable, "-c", f"from {__name__} import _serve; _serve()"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=one_thread_environment())


def _serve() -> None:
    """The child's loop. It ends when the parent closes the pipe, so it is never left behind."""
    replies, silence = os.fdopen(os.dup(1), "wb"), os.open(os.devnull, os.O_WRONLY)
    os.dup2(silence, 1)  # whatever a solver prints must stay out of the replies
    warnings.simplefilter("ignore")
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(ValueError):  # a lower limit is already in force
            resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))

    def send(message: object) -> None:
        replies.write(pickle.dumps(message))
        replies.flush()

    with contextlib.suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            cap, packed = pickle.load(sys.stdin.buffer)
            send(None)
            faulthandler.dump_traceback_later(cap, exit=True, file=silence)  # a watchdog that needs no GIL
            try:
                send(("", pickle.loads(packed)()))
            except Exception as error:
                send((f"{type(error).__name__}: {error}", None))
            faulthandler.cancel_dump_traceback_later()


@dataclass
class Cost:
    seconds: float = math.nan
    megabytes: float = math.nan
    """The rise of the process's peak resident memory. Only Linux can tell."""


@contextlib.contextmanager
def measured() -> Iterator[Cost]:
    """The CPU time and the memory that the block takes, filled in when it ends."""
    cost, resident = Cost(), math.nan
    gc.collect(1)
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)  # memory that an earlier call freed would be reused unseen
            Path("/proc/self/clear_refs").write_text("5")  # resets this process's own high-water mark
            resident = _peak_megabytes()
    start = time.process_time()
    try:
        yield cost
    finally:
        cost.seconds = time.process_time() - start
        if not math.isnan(resident):
            cost.megabytes = max(0.0, _peak_megabytes() - resident)


def _peak_megabytes() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
