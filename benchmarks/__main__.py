"""python -m benchmarks [NAME ...]: measure, and rewrite the tables in docs. A name is a page, a table or a function.

Each function runs in a new process with no compilation cache, so first calls and peak memory are its own. A table
whose measurements are all skipped is left as it is.
"""

import importlib
import multiprocessing
import os
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.measure import Skipped, machine

ROOT = Path(__file__).parent


def markdown(rows):
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, ["---"] * len(columns), *([str(row.get(name, "")) for name in columns] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def fill(page, marker, text):
    pattern = re.compile(rf"(<!-- {marker} -->\n).*?(<!-- end -->)", re.DOTALL)
    page.write_text(pattern.sub(lambda found: f"{found[1]}{text}\n{found[2]}", page.read_text()))


def in_new_process(function):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            print(f"Measuring {function.__name__}", file=sys.stderr)
            return pool.submit(function).result()
        except (ModuleNotFoundError, Skipped) as reason:
            return [{"measure": f"{function.__name__.replace('_', ' ')}: skipped ({reason})"}]


def main(wanted):
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    for folder, page in (("speed", "benchmarks.md"), ("accuracy", "accuracy.md"), ("gpu", "batch.md")):
        for path in sorted((ROOT / folder).glob("*.py")):
            functions = importlib.import_module(f"benchmarks.{folder}.{path.stem}").MEASUREMENTS
            whole = {folder, path.stem} & wanted
            rows = [row for each in functions if whole or each.__name__ in wanted for row in in_new_process(each)]
            if rows:
                print(f"\n{path.stem}\n{markdown(rows)}", flush=True)
            if whole and not all("skipped" in str(row.get("measure")) for row in rows):
                fill(ROOT.parent / "docs" / page, path.stem, markdown(rows))
                fill(ROOT.parent / "docs" / page, "machine", machine())


if __name__ == "__main__":
    main(set(sys.argv[1:]) or {"speed", "accuracy"})
