"""What `estimate` misses and invents, family by family, beside another checkout.

Work with the default seeds, and quote only those of --report. Measured records need MDFS_TEST_DATA.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.timing import head, row
from tests import survey

WORKING_SEEDS, REPORTING_SEEDS = 10_000, 500_000
# The quick form has this share of each family's scenes.
QUICK = 0.15
# A worker takes the package from its checkout, and the scenes from this one.
_WORKER = """
import sys
sys.path.insert(0, sys.argv[1])
import mdfs_admm
del sys.path[0]
from benchmarks.families import run
run(sys.argv[2:])
"""


def _share(outcomes, part, whole):
    parts, wholes = (sum(outcome.get(key, 0) for outcome in outcomes) for key in (part, whole))
    return f"{parts}/{wholes}" if wholes else ""


def cells(outcomes):
    """One checkout's figures for a family. The error of x is the mean over scenes."""
    errors = [outcome["error"] for outcome in outcomes if "error" in outcome]
    times = [outcome["time"] for outcome in outcomes]
    found, covered = (sum(outcome.get(key, 0) for outcome in outcomes) for key in ("found", "covered"))
    false = [outcome["false"] > 0 for outcome in outcomes if "false" in outcome]
    right = [outcome["right"] for outcome in outcomes if "right" in outcome]
    return [
        _share(outcomes, "missed", "due"),
        f"{sum(false)}/{len(false)}" if false else "",
        f"{covered / found:.1%}" if found else "",
        f"{10 * np.log10(np.mean(errors) + 1e-30):.1f}" if errors else "",
        f"{sum(right)}/{len(right)}" if right else "",
        f"{np.median(times):.2f}",
        f"{np.quantile(times, 0.99):.2f}",
    ]


def faults(outcomes):
    return [o["seed"] for o in outcomes if o.get("missed") or o.get("false") or not o.get("right", True)]


def print_survey(reports):
    """The share of scenes that are wholly right, for each level of each factor."""
    head("survey", "scenes", "wholly right")
    factors = [survey.factors_of(outcome["seed"]) for outcome in reports[0]]
    wrong = [np.isin([outcome["seed"] for outcome in outcomes], faults(outcomes)) for outcomes in reports]
    chosen = {"all": np.ones(len(factors), bool)}
    for name, levels in survey.FACTORS.items():
        chosen |= {f"{name}: {level}": np.array([own[name] == level for own in factors]) for level in levels}
    for name, rows in chosen.items():
        if rows.any():
            own, *others = (f"{1 - are_wrong[rows].mean():.1%}" for are_wrong in wrong)
            row(name, rows.sum(), own + "".join(f" ({other})" for other in others))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help="parts of the names of the families to run; all by default")
    parser.add_argument("--other", type=Path, help="another checkout, whose figures are printed in brackets")
    parser.add_argument("--quick", action="store_true", help="a few minutes")
    parser.add_argument("--report", action="store_true", help="use the seeds that nothing is tuned on")
    parser.add_argument("--faults", action="store_true", help="list the seeds that fail here")
    options, here = parser.parse_args(), Path(__file__).parents[1]
    first = REPORTING_SEEDS if options.report else WORKING_SEEDS
    arguments = [str(first), str(QUICK if options.quick else 1.0), *options.families]
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", _WORKER, str(checkout.resolve()), *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=here,
        )
        for checkout in [here, options.other]
        if checkout
    ]

    def turn(worker):
        """Workers take turns, so that neither slows the other."""
        worker.stdin.write("\n")
        worker.stdin.flush()
        return json.loads(worker.stdout.readline())

    columns = "missed", "scenes with a false line", "coverage", "error of x, dB", "right", "median, E", "slowest 1%, E"
    head("family", *columns)
    surveys = []
    while (reports := [turn(worker) for worker in workers])[0]:
        name, outcomes = reports[0]
        figures = zip(*(cells(report[1]) for report in reports), strict=True)
        row(name, *(own + "".join(f" ({other})" for other in others if other) for own, *others in figures))
        if options.faults and faults(outcomes):
            print("  fails at", *faults(outcomes)[:30], flush=True)
        if name == "survey":
            surveys = [report[1] for report in reports]
    if surveys:
        print_survey(surveys)


if __name__ == "__main__":
    main()
