"""Rerun the papers' experiments: python -m benchmarks.papers [--write docs/papers.md]"""

import argparse
from pathlib import Path

from ..measure import fill, machine, markdown, publish
from . import estimation, thesis

SECTIONS = {
    "singh": estimation.singh_and_alvarado,
    "celik": estimation.celik_and_abur,
    "external": estimation.external_system,
    "meng": estimation.meng_and_demarco,
    "algorithms": thesis.algorithms,
    "successive": thesis.successive_lps,
    "simplex": thesis.simplex,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--write", type=Path, help="a page whose marked tables are replaced")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown: {', '.join(unknown)}")
    if arguments.write:
        fill(arguments.write, "machine", machine() + "\n")
    for name in arguments.sections or SECTIONS:
        rows = [
            [*c[:4], "holds" if c.holds else "**does not hold here**"] for c in SECTIONS[name]()
        ]
        text = markdown(["Where", "Claim", "Published", "Ours", "Verdict"], rows)
        publish(name, text, arguments.write)


if __name__ == "__main__":
    main()
