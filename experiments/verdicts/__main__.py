"""Make the tables of docs/verdicts.md.

    python -m experiments.verdicts [--write] [intervals] [closed_form] [agreement]

On two cores these take about 1, 5 and 80 minutes. The plain sweeps of the last are most of its
time, and are kept in results/plain.
"""

import argparse
from pathlib import Path

from experiments.pages import markdown, publish
from experiments.verdicts import coverage, tails

_TRIALS, _SEEDS, _REPEATS = 1000, 40, 24


def _intervals() -> str:
    header = ["Samples × replicates", "Mean", "Median", "95th percentile", "A chance of 10 %"]
    header += ["A chance of 1 %", "The mean's width, over what 90 % needs"]
    return markdown(header, coverage.rows(_TRIALS))


def _closed_form() -> str:
    header = ["True chance", "Mean found, over it", "Range", "Intervals that hold it", "Most runs"]
    return markdown(header, [tails.closed_form_row(chance, _SEEDS) for chance in (1e-6, 1e-7)])


def _agreement() -> str:
    header = ["Population", "Estimator", "Mean found, over plain", "Spread"]
    header += ["Intervals that hold it", "Runs that plain sampling needs, over ours"]
    rows = []
    for name in tails.POPULATIONS:
        for estimator in tails.ESTIMATORS:
            rows.append(tails.agreement_row(name, estimator, _REPEATS, Path("results/plain")))
            print(*rows[-1], sep=", ", flush=True)
    return markdown(header, rows)


if __name__ == "__main__":
    makers = {"intervals": _intervals, "closed_form": _closed_form, "agreement": _agreement}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", default=list(makers), metavar="TABLE")
    parser.add_argument("--write", action="store_true", help="put the tables into the docs")
    args = parser.parse_args()
    for table in args.tables:
        publish("verdicts.md", {table: makers[table]()}, write=args.write)
