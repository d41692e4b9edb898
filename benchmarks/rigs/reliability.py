"""How often the verdict is wrong, over thousands of random rigs.

``python -m benchmarks.rigs.reliability FILE`` runs it alone. It adds each design to FILE, and goes on where FILE ends.
"""

from __future__ import annotations

import argparse
import json
import math
import time
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import scipy.special

import ddreg

from ..linear import Linear
from ..options import Options, Section
from ..runner import in_parallel
from ..scoring import GOOD_PEAK, score_loop
from ..tables import grouped, markdown
from .draws import draw
from .study import FLATTERY

DESIGNS = 3000


class Outcome(NamedTuple):
    seed: int
    number: int
    machine: str
    excitation: str
    nuisance: str
    closed_loop: bool
    seconds: float
    codes: Sequence[str]
    """Of the findings, or the kind of error."""
    trusted: bool = False
    reported_peak: float = math.inf
    true_peak: float = math.inf
    """Infinite unless the true loop regulates."""

    @property
    def wrong(self) -> bool:
        return self.trusted and self.true_peak == math.inf

    @property
    def flatters(self) -> bool:
        return self.trusted and FLATTERY * self.reported_peak < self.true_peak < math.inf


def trial(seed: int, number: int) -> Outcome:
    rig = draw(seed, number)
    (machine, u, y, _), start = rig.log, time.process_time()
    exosystem = ddreg.Exosystem.from_frequencies(omega=machine.angles)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ddreg.UntrustedWarning)
            controller = ddreg.RegulatorDesigner(ddreg.IOExperiment(u, y), exosystem, solver="riccati").design()
    except Exception as error:  # a crash is a result
        kind = "refused" if isinstance(error, ddreg.DdregError) else "crashed"
        return Outcome(seed, number, *rig[:4], time.process_time() - start, [kind, type(error).__name__])
    seconds, report, law = time.process_time() - start, controller.report, controller.to_statespace()
    score = score_loop(machine.system, Linear(law.A, law.B, law.C, law.D), machine.angles)
    codes, peak = [one.code for one in report.findings], score.peak if score.regulated else math.inf
    return Outcome(seed, number, *rig[:4], seconds, codes, report.trusted, report.sensitivity_peak, peak)


def interval(count: int, of: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% confidence interval for a rate."""
    low = scipy.special.betaincinv(count, of - count + 1, 0.025) if count else 0.0
    return float(low), float(scipy.special.betaincinv(count + 1, of - count, 0.975) if count < of else 1.0)


def _row(name: str, group: Sequence[Outcome]) -> list[object]:
    trusted, wrong = sum(one.trusted for one in group), sum(one.wrong for one in group)
    return [
        *(name, len(group), f"{trusted / len(group):.1%}", wrong),
        "{:.2%} to {:.2%}".format(*interval(wrong, trusted)),
        sum(one.flatters for one in group),
        sum(one.true_peak <= GOOD_PEAK and not one.trusted for one in group),
        sum("crashed" in one.codes for one in group),
    ]


def section(outcomes: Sequence[Outcome]) -> Section:
    groups = grouped(sorted(outcomes, key=lambda one: one.closed_loop), lambda one: one.closed_loop)
    rows = [_row("closed loop" if closed else "open loop", group) for closed, group in groups.items()]
    header = ["records", "designs", "trusted", "wrongly", "share of the trusted, 95% interval", "flattering"]
    table = markdown([*header, "good but refused", "crashed"], [*rows, _row("all", outcomes)])
    return Section("reliability", "The verdict on random rigs", table, [one._asdict() for one in outcomes])


def run(options: Options) -> Section:
    work = [partial(trial, options.seed, number) for number in range(options.scaled(DESIGNS))]
    return section(in_parallel(work, options.workers))


def resume(file: Path, seed: int, numbers: range) -> list[Outcome]:
    """All that `file` holds for this seed, once those of `numbers` that it lacked are added."""
    lines = file.read_text().splitlines() if file.exists() else []
    done = {one.number: one for one in (Outcome(*json.loads(line)) for line in lines) if one.seed == seed}
    for number in (number for number in numbers if number not in done):
        done[number] = trial(seed, number)
        with file.open("a") as out:
            out.write(json.dumps(done[number]) + "\n")
    return list(done.values())


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("file", type=Path)
    cli.add_argument("--seed", type=int, default=0)
    cli.add_argument("--first", type=int, default=0, help="to share a run out among processes")
    cli.add_argument("--designs", type=int, default=DESIGNS)
    args = cli.parse_args()
    print(section(resume(args.file, args.seed, range(args.first, args.designs))).table)
