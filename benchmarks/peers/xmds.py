"""XMDS2 on the stochastic equations of the baseline, from the script template `quench.xmds`."""

import math
import re
import shutil
import subprocess
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory

import h5py
import numpy as np

from benchmarks.peers.curve import Curve, whole_multiple


def available() -> bool:
    return shutil.which("xmds2") is not None


def quench(
    size: tuple[int, ...],
    field: float = 0.3,
    end: float = 1.0,
    trajectories: int = 2000,
    step: float = 0.01,
    output_every: float = 0.5,
    weiss: float = -0.5,
    seed: int = 1,
) -> Curve:
    """Compile and run the quench with a static Weiss field; `trajectories` counts forward ones.

    The time is XMDS2's own, without compilation. Outputs are sparse by default, so that steps dominate it.
    """
    intervals = whole_multiple(end, output_every)
    steps = intervals * whole_multiple(output_every, step)
    script = Template(Path(__file__).with_name("quench.xmds").read_text()).substitute(
        _geometry(size),
        field=field,
        weiss=weiss,
        end=end,
        step=step,
        steps=steps,
        intervals=intervals,
        seed=seed,
    )
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "quench.xmds").write_text(script)
        _run(folder, "xmds2", "quench.xmds")
        # The first run plans the FFTs and stores the plans, which keeps planning out of the timed one.
        _run(folder, "./quench", "--pairs=1")
        log = _run(folder, "./quench", f"--pairs={trajectories}")
        time, mx, mx_error = _read_output(folder / "quench.h5", trajectories)
    elapsed = re.search(r"Time elapsed for simulation is: ([\d.]+)", log)
    if elapsed is None:
        raise RuntimeError(f"XMDS2 reported no time:\n{log[-2000:]}")
    spin_steps = 2 * trajectories * math.prod(size) * steps
    return Curve(time, mx, float(elapsed[1]), mx_error=mx_error, spin_steps=spin_steps)


def _geometry(size: tuple[int, ...]) -> dict[str, str | int]:
    """The lattice's placeholders. Its spacing is 1, so that XMDS2's integrals are sums over sites."""
    if len(size) > 3 or any(length < 3 or length % 2 == 0 for length in size):
        raise ValueError(
            f"the script pairs k with -k, on up to three odd axes of 3 or more sites; got {size}"
        )
    axes = "xyz"[: len(size)]
    return {
        "sites": math.prod(size),
        "coordination": 2 * len(size),
        "dimensions": "".join(
            f'<dimension name="{axis}" lattice="{length}" domain="(0, {length})"/>'
            for axis, length in zip(axes, size, strict=True)
        ),
        "positions": " ".join(axes),
        "momenta": " ".join(f"k{axis}" for axis in axes),
        "reversed": ", ".join(f"k{axis} => -k{axis}" for axis in axes),
        "eigenvalue": " + ".join(f"2.0 * cos(k{axis})" for axis in axes),
    }


def _run(folder: Path, *command: str) -> str:
    process = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if process.returncode != 0:
        raise RuntimeError(f"{' '.join(command)} failed:\n{process.stdout[-4000:]}")
    return process.stdout


def _read_output(path: Path, pairs: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, mx and its error. XMDS2 keeps only means, so the ratio's error comes from the second moments."""
    with h5py.File(path) as file:
        time = file["1/t"][:]
        mean = {name.removeprefix("mean_"): data[:] for name, data in file["1"].items()}
    mx = mean["moment"] / mean["weight"]
    variance = mean["moment_squared"] - 2 * mx * mean["weight_moment"] + mx**2 * mean["weight_squared"]
    return time, mx, np.sqrt(variance / (pairs - 1)) / abs(mean["weight"])
