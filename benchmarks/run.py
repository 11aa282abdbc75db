"""Run the named benchmarks, or all of them, and print their figures as Markdown tables."""

import importlib
import sys
from pathlib import Path

from harness import MissingDataError


def main(names: list[str]) -> int:
    known = sorted({path.stem for path in Path(__file__).parent.glob("[!_]*.py")} - {"harness", "run"})
    unknown = set(names) - set(known)
    if unknown:
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(known)}.")
    sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
    missed = 0
    for name in names or known:
        module = importlib.import_module(name)
        print(f"\n## {name}: {module.__doc__}\n\n| what | measured | goal |\n|---|---|---|", flush=True)
        try:
            for figure in module.measure():
                short = figure.met is not None and not figure.met
                missed += short
                note = " (missed)" if short else ""
                print(f"| {figure.what} | {figure.measured} | {figure.goal}{note} |", flush=True)
        except MissingDataError as error:
            print(f"| skipped | {error} | |")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
