"""Plant small faults in the safeguards, with cosmic-ray's operators, and list those that no test notices.

    make mutants ARGS="retention promotion"

Each file in ``areas`` names modules and the tests that must guard them. A mutant exists only in the memory of a
forked process, so the checkout is never changed, and the libraries are imported once. Needs ``fork``.
"""

import argparse
import difflib
import gc
import importlib
import os
import signal
import sys
import time
import tomllib
from contextlib import suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path

import pytest
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]

# One likely slip for each operator. cosmic-ray would also swap it for every other, which mostly just crashes.
_COMPARISONS = "Lt_LtE LtE_Lt Gt_GtE GtE_Gt Lt_Gt Gt_Lt LtE_GtE GtE_LtE Eq_NotEq NotEq_Eq Is_IsNot IsNot_Is"
_ARITHMETIC = "Add_Sub Sub_Add Mul_Div Div_Mul FloorDiv_Mul"
OPERATORS = [
    *(f"ReplaceComparisonOperator_{swap}" for swap in _COMPARISONS.split()),
    *(f"ReplaceBinaryOperator_{swap}" for swap in _ARITHMETIC.split()),
    *(
        "ReplaceUnaryOperator_Delete_Not",
        "ReplaceUnaryOperator_Delete_USub",
        "AddNot",
        "ZeroIterationForLoop",
    ),
    *("ReplaceTrueWithFalse", "ReplaceFalseWithTrue", "ReplaceAndWithOr", "ReplaceOrWithAnd"),
]
# Whatever these import is loaded before the fork, so none of them may be ours.
PRELOADED = """numpy scipy.stats scipy.signal scipy.optimize scipy.ndimage scipy.interpolate
sklearn.discriminant_analysis sklearn.ensemble sklearn.svm sklearn.neural_network sklearn.cross_decomposition
sklearn.feature_selection sklearn.cluster joblib numba sqlite_utils zmq msgspec filelock serial dateutil.parser"""
# Left to itself, pytest would load every installed plugin for each mutant.
PYTEST_OPTIONS = (
    "-x --tb=no --assert=plain --disable-plugin-autoload -p pytest_timeout --timeout=0 -p no:cacheprovider"
)


def mutants(source, only_lines):
    """Yield each mutant of a module, except in class headers, decorators and module-level constants."""
    nodes = list(ast_nodes(get_ast(source)))
    lines = source.splitlines()
    for name in OPERATORS:
        operator = get_operator(f"core/{name}")()
        starts = [start for node in nodes for start, _ in operator.mutation_positions(node)]
        for occurrence, (line, _) in enumerate(starts):
            if lines[line - 1].startswith(" ") and (not only_lines or line in only_lines):
                yield line, mutate_code(source, operator, occurrence)


def passes(tests, path, source, timeout_s):
    """Tell whether the tests pass with this source in place of the module's. One that hangs has failed."""
    if (pid := os.fork()) == 0:
        os.setpgid(0, 0)
        signal.alarm(round(timeout_s))
        gc.disable()
        get_code = SourceFileLoader.get_code
        SourceFileLoader.get_code = lambda loader, name: (
            compile(source, loader.path, "exec") if Path(loader.path) == path else get_code(loader, name)
        )
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        os._exit(pytest.main([*PYTEST_OPTIONS.split(), *tests]))
    status = os.waitpid(pid, 0)[1]
    with suppress(ProcessLookupError):
        os.killpg(pid, signal.SIGKILL)
    return status == 0


def survey(area, only_lines):
    """Print the survivors of an area, and return how many mutants were killed and tried."""
    settings = tomllib.loads((HERE / "areas" / f"{area}.toml").read_text(encoding="utf-8"))
    started = time.monotonic()
    if not passes(settings["tests"], None, None, 600):
        sys.exit(f"The tests of {area} fail without any mutant.")
    timeout_s = 5 + 3 * (time.monotonic() - started)
    outcomes = []
    for module in settings["modules"]:
        source = (ROOT / module).read_text(encoding="utf-8")
        for line, mutant in mutants(source, only_lines):
            outcomes.append(not passes(settings["tests"], ROOT / module, mutant, timeout_s))
            if not outcomes[-1]:
                changed = difflib.unified_diff(source.splitlines(), mutant.splitlines(), n=0)
                print(f"{module}:{line}: {list(changed)[-1][1:].strip()}", flush=True)
    return sum(outcomes), len(outcomes)


def main():
    known = sorted(path.stem for path in (HERE / "areas").glob("*.toml"))
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("areas", nargs="*", help=f"any of {', '.join(known)}; by default all")
    parser.add_argument("--lines", type=int, nargs="+", help="only the mutants on these lines")
    arguments = parser.parse_args()
    os.chdir(ROOT)
    for name in PRELOADED.split():
        importlib.import_module(name)
    gc.freeze()
    for area in arguments.areas or known:
        killed, tried = survey(area, arguments.lines)
        print(f"{area}: {killed} of {tried} mutants killed", flush=True)


if __name__ == "__main__":
    main()
