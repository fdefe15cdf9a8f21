"""Times one side of a comparison in a fresh process, so that its first call and its memory are its own."""

import compileall
import importlib.util
import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass

import glmmort as gm

SECONDS_PER_SIDE = 5


@dataclass
class Timing:
    first: float
    median: float
    megabytes: float
    answer: object


def hmd(code, sex, ages, years):
    folder = os.environ.get("GLMMORT_HMD_DIR") or sys.exit("Set GLMMORT_HMD_DIR to a folder of HMD files.")
    return gm.read_hmd(folder, code, sex, ages, years)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(prepare):
    """Call what ``prepare()`` returns until the time is up, and print the timing. Slow work gets longer."""
    work, seconds = prepare(), []
    while len(seconds) < 2 or sum(seconds) < SECONDS_PER_SIDE * (1 if len(seconds) > 10 else 3):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    print(json.dumps([seconds[0], statistics.median(seconds[1:]), peak_megabytes(), answer]))


def time_python(script, *arguments):
    compileall.compile_dir(os.path.dirname(gm.__file__), quiet=2)  # as an installed peer is
    return _timing([sys.executable, str(script), "--side", *map(str, arguments)])


def time_r(script, *arguments):
    return _timing(["Rscript", str(script), *map(str, arguments)])


def is_installed(package):
    if package != "mgcv":
        return importlib.util.find_spec(package) is not None
    command = ["Rscript", "-e", "library(mgcv)"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print_row(*cells)
    print("|" + "---|" * len(cells))


def _timing(command):
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    return Timing(*json.loads(done.stdout.splitlines()[-1]))
