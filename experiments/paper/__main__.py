"""Make the tables and figures of docs/paper.md and docs/filters.md.

    python -m experiments.paper DATA [--publish]

Figures go to results/paper. With --publish the tables go into docs/, and some figures, of
which none shows a measured current or voltage, into results/reference.
"""

import argparse
import shutil
import warnings
from pathlib import Path

import socsweep
from experiments.accuracy.suites import REFERENCE
from experiments.pages import publish
from experiments.paper import (
    cases,
    claims,
    four_axes,
    identification,
    sign_rule,
    simulated,
    win_map,
)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--publish", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", socsweep.SocsweepWarning)
    data, figures = args.data.resolve(), REFERENCE.parent / "paper"
    tables = {
        **cases.study(data / "calce_a123", figures),
        "claims": claims.table(data, figures),
        **simulated.tables(data),
    }
    publish("paper.md", tables, write=args.publish)
    tables = {
        **identification.tables(data / "calce_a123"),
        **four_axes.tables(data),
        **win_map.study(data, figures),
        "sign": sign_rule.table(),
    }
    publish("filters.md", tables, write=args.publish)
    for name in (*claims.PUBLISHED, *win_map.PUBLISHED) if args.publish else ():
        shutil.copy(figures / name, REFERENCE / name)


if __name__ == "__main__":
    main()
