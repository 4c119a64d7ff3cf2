"""The backtest of twenty stocks from 2005 to 2022, through the command line, with its time.

python -m experiments.backtests [BOOK ...] [-- FLAGS FOR jaxrisk backtest]
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from experiments import markets


def main(arguments):
    cut = arguments.index("--") if "--" in arguments else len(arguments)
    prices, books = markets.reference_prices(), markets.exposures(20)
    print("| Book | Model | Score | Breaches | Most in 250 days | Seconds | CPU seconds |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        prices.to_csv(table := Path(folder, "prices.csv"))
        for book in arguments[:cut] or books:
            rows = [f"{name},{amount}" for name, amount in zip(prices, books[book], strict=True)]
            (held := Path(folder, "positions.csv")).write_text("\n".join(["ticker,amount", *rows]))
            command = [sys.executable, "-m", "jaxrisk", "backtest", "--json", "--no-cache"]
            command += ["--prices", table, "--positions", held, *arguments[cut + 1 :]]
            before = clocks()
            found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
            wall, processor = clocks() - before
            for model in found["models"]:
                row = model["risk"][0]
                print(
                    f"| {book} | {model['name']} | {row['scores']['quantile']:.1f} | "
                    f"{row['breaches']} ({row['breach_rate']:.2%}) | "
                    f"{row['traffic_light']['worst']['breaches']} | {wall:.0f} | {processor:.0f} |",
                    flush=True,
                )


def clocks():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array([time.perf_counter(), used.ru_utime + used.ru_stime])


if __name__ == "__main__":
    main(sys.argv[1:])
