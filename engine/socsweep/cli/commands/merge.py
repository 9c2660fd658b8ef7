"""`socsweep merge`."""

import argparse

from socsweep.cli.terminal import check_output, print_scores
from socsweep.store.results import open_results
from socsweep.store.shards import merge


def main(args: argparse.Namespace) -> None:
    check_output(args.out, args.shards, overwrite=args.overwrite)
    merge(args.shards, args.out)
    print_scores(open_results(args.out))
    print(f"Result: {args.out}")
