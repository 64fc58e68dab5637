"""Runs fatcache, memcached, memcached's extstore and fio side by side. Use an idle machine."""

import argparse
import sys
from pathlib import Path

import report
from scenarios import SCENARIOS
from servers import Failure, Lab


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make bench BENCH_FLAGS=", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(SCENARIOS)}; all by default")
    parser.add_argument("--folder", default="build", help="for the cache files; needs 11 GB")
    parser.add_argument("--device", help="a blank or fatcache device of 11 GB, to be overwritten")
    parser.add_argument("--trace", type=Path, help="big-endian 32-bit keys, plain or .xz")
    parser.add_argument("--runs", type=int, default=7, help="pairs to take each median from")
    parser.add_argument("--publish", action="store_true", help="update docs/benchmarks.md")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(SCENARIOS):
        parser.error(f"there is no scenario {name}")
    if arguments.runs < 1 or arguments.runs % 2 == 0:
        parser.error("give --runs an odd number, so that there is a median")
    if arguments.publish and arguments.names:
        parser.error("--publish replaces every figure; name no scenarios")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    lab = Lab(arguments.folder, arguments.device, arguments.trace, arguments.runs)
    rows: list[report.Row] = []
    failed = []
    for name in arguments.names or SCENARIOS:
        try:
            for row in SCENARIOS[name](lab):
                print(report.line(row), file=sys.stderr)
                rows.append(row)
        except Failure as why:
            print(f"bench: {name}: {why}", file=sys.stderr)
            failed.append(name)
    print("\n" + report.tables(rows))
    report.draw(rows, Path("build"))
    if failed:
        raise Failure(f"{', '.join(failed)} did not finish, so nothing is published")
    if arguments.publish:
        report.publish(rows, Path("docs/benchmarks.md"))


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError) as why:
        sys.exit(f"bench: {why}")
