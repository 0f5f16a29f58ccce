"""`cool forecast` on synthetic daily series, in CPU time, beside AutoETS and LightGBM."""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from commands import COOL, Finished, finish
from tables import row, table

DAYS, HORIZON, SAMPLED = 730, 28, 15
COLUMNS = ["--task", "series", "--target", "y"]


def write_panel(path: Path, series: int, days: range) -> Path:
    """Counts of every size, with a week, a year and a level that wanders."""
    random = np.random.default_rng(0)
    names = pa.array([f"s{number}" for number in range(series)])
    logs, week = random.normal(4, 1, series), random.normal(0, 0.2, 7)
    schema = pa.schema({"series": pa.string(), "date": pa.date32(), "y": pa.int64()})
    with pyarrow.csv.CSVWriter(path, schema) as writer:
        for day in range(days.stop):
            logs += random.normal(0, 0.01, series)
            counts = random.poisson(np.exp(logs + week[day % 7] + 0.2 * np.sin(day / 58.1)))
            if day in days:
                dates = np.full(series, 19_000 + day, "M8[D]")
                writer.write(pa.table([names, dates, counts], schema))
    return path


def forecast(*arguments: object) -> Finished:
    quiet = ["sh", "-c", 'exec "$@" > /dev/null 2>&1', "sh"]
    return finish(*quiet, *COOL, "forecast", *arguments, "--horizon", HORIZON)


def peers(path: Path) -> dict[str, float]:
    """Their CPU seconds for one fit and one forecast, with the table already in memory."""
    import pandas as pd

    from forecast_peers import PEERS

    past = pd.read_csv(path, parse_dates=["date"])
    coming = past[past.date > past.date.max() - pd.Timedelta(days=HORIZON)].drop(columns="y")
    coming["date"] += pd.Timedelta(days=HORIZON)
    names, seconds = past.series.unique(), {}
    for peer, some in ("AutoETS", names[:1]), ("AutoETS", names[:SAMPLED]), ("LightGBM", names):
        frames = [frame[frame.series.isin(some)] for frame in (past, coming)]
        started = time.process_time()
        PEERS[peer](*frames, 7)
        seconds[peer] = (time.process_time() - started) * len(names) / len(some)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000)
    series = parser.parse_args().series
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        forecast(write_panel(folder / "first.csv", 3, range(200)), *COLUMNS)  # compiles
        whole = write_panel(folder / "whole.csv", series, range(DAYS))
        day = write_panel(folder / "day.csv", series, range(DAYS, DAYS + 1))
        grown = write_panel(folder / "grown.csv", series, range(DAYS + 1))
        model = ["--model", folder / "model.db", "--save", folder / "next.db"]
        runs = {
            "`cool forecast`": forecast(whole, *COLUMNS, "--save", folder / "model.db"),
            "One more day into the saved model": forecast(day, *model),
            "The same, from the whole grown file": forecast(grown, *model),
            "A tenth of the series": forecast(
                write_panel(day, series // 10, range(DAYS)), *COLUMNS
            ),
            "A tenth of the days": forecast(write_panel(day, series, range(DAYS // 10)), *COLUMNS),
        }
        table(
            f"{series:,} daily series of {DAYS} days, {HORIZON} ahead",
            *["work", "CPU seconds", "peak MB", "over `cool forecast`'s time"],
        )
        ours = runs["`cool forecast`"].cpu_seconds
        for name, run in runs.items():
            row(
                name,
                f"{run.cpu_seconds:.1f}",
                f"{run.megabytes:,.0f}",
                f"{run.cpu_seconds / ours:.3f}",
            )
        for name, seconds in peers(whole).items():
            row(name, f"{seconds:,.0f}", "", f"{seconds / ours:.1f}")


if __name__ == "__main__":
    main()
