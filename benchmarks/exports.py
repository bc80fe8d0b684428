"""Reading a historian's export into scans, beside pandas.read_csv on the same file.

The export is sorted by tag, staggered, logged by exception, and has OPC qualities.

    python -m benchmarks.exports [--rows 10000000] [--write docs/performance.md]
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pyomo_grid as pg

from .measure import isolated, machine, markdown, peak_megabytes, publish, require, timed

SCANS, HEARTBEAT = 1440, 15  # a day of minutes, and the most that a tag stays silent
LOGGED = 0.4  # the share of polls in which a tag has moved beyond its deadband
START = np.datetime64("2026-01-15", "ms")


def write_export(folder: Path, rows: int) -> tuple[int, float]:
    """Whole tags until there are enough rows. Returns their count, and the sum of all scans."""
    rng, written, total, tags = np.random.default_rng(0), 0, 0.0, []
    polls = np.arange(SCANS)
    with (folder / "export.csv").open("w") as file:
        file.write("Tag,Timestamp,Value,Quality\n")
        while written < rows:
            tags.append(f"SUB{len(tags) // 40:04}.BAY{len(tags) % 40:02}.MW")
            at = np.flatnonzero((rng.random(SCANS) < LOGGED) | (polls % HEARTBEAT == 0))
            values = (
                50 + np.cumsum(rng.choice([-1, 1], len(at)) * (0.5 + rng.random(len(at))))
            ).round(2)
            is_good = rng.random(len(at)) > 0.002
            stamps = (START + at * 60_000 + rng.integers(0, 900, len(at))).astype(str)
            qualities = np.where(is_good, 192, 24).tolist()
            file.writelines(
                f"{tags[-1]},{stamp},{value},{quality}\n"
                for stamp, value, quality in zip(
                    stamps.tolist(), values.tolist(), qualities, strict=True
                )
            )
            written += len(at)
            total += float((values * is_good) @ np.diff(at, append=SCANS))
    buses = 1 + np.arange(len(tags)) % 118
    meters = pd.DataFrame({"tag": tags, "type": "p_inj", "bus": buses, "sigma": 1.0})
    meters.to_csv(folder / "meters.csv", index=False)
    return written, total


def read_scans(folder: Path) -> tuple[float, float, int, float]:
    """With no option given, so the period and the hold have to be found too."""
    net = pg.read_case("case118")

    def sums() -> list[float]:
        scans = pg.read_scans(folder / "export.csv", net, meters=folder / "meters.csv")
        return [float(np.nansum(scan.value)) for _, scan in scans]

    with warnings.catch_warnings(action="ignore"):
        seconds, found = timed(sums)
    return seconds, peak_megabytes(), len(found), sum(found)


def read_csv(folder: Path) -> tuple[float, float, int]:
    """Only the table, with its times parsed: no sorting, qualities or scans."""
    seconds, table = timed(lambda: pd.read_csv(folder / "export.csv", parse_dates=["Timestamp"]))
    return seconds, peak_megabytes(), len(table)


def measured(rows: int) -> list[float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows, total = write_export(folder, rows)
        ours, peer = (isolated(read, folder, limit=900) for read in (read_scans, read_csv))
        require(ours is not None and peer is not None, "a reader did not finish")
        require(ours[2] == SCANS and abs(ours[3] - total) < 1e-9 * abs(total), "the scans' sum")
        require(peer[2] == rows, "the rows that pandas read")
        return [rows, (folder / "export.csv").stat().st_size / 1e6, *ours[:2], *peer[:2]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000, help="of the larger export")
    parser.add_argument("--write", type=Path, help="a page to write the table into")
    options = parser.parse_args()
    small, large = measured(options.rows // 10), measured(options.rows)
    header = "Rows", "File (MB)", "read_scans (s)", "Peak (MB)", "pandas.read_csv (s)", "Peak (MB)"
    growth = f"Ten times the rows took {large[2] / small[2]:.1f} times as long."
    publish(
        "exports",
        f"{markdown(header, [small, large])}\n{growth} {machine('pandas')}\n",
        options.write,
    )


if __name__ == "__main__":
    main()
