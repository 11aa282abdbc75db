"""Printing. Results go to standard output; progress and remarks go to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any


def print_json(value: object) -> None:
    import msgspec

    print(msgspec.json.encode(value).decode(), flush=True)


def remark(text: str) -> None:
    """Print to standard error, which keeps standard output for results."""
    print(text, file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns. Nothing is wrapped or cut, so that the output can be searched and piped."""
    lines = [list(header)]
    for row in rows:
        lines.append(["" if cell is None else str(cell) for cell in row])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def print_rows(rows: Sequence[Mapping[str, Any]], columns: Sequence[str], json: bool) -> None:
    """Print some columns as a table, or all as JSON."""
    if json:
        for row in rows:
            print_json(row)
    else:
        print_table(columns, ([_one_line(row[column]) for column in columns] for row in rows))


def _one_line(cell: object) -> str:
    return "" if cell is None else " ".join(str(cell).split())


def describe_result(result: Mapping[str, Any]) -> str:
    """Put a published result or a prediction in a few words."""
    return "; ".join(filter(None, [_describe_status(result), _describe_offgas(result)]))


def _describe_offgas(result: Mapping[str, Any]) -> str:
    figures = result.get("offgas", {})
    names = {"our_mmol_l_h": "OUR", "cer_mmol_l_h": "CER", "rq": "RQ"}
    rates = ", ".join(f"{name} {figures[key]:.3g}" for key, name in names.items() if key in figures)
    warning = result.get("offgas_warning")
    return f"{rates} (warning: {warning})".lstrip() if warning else rates


def _describe_status(result: Mapping[str, Any]) -> str:
    prediction = _describe_prediction(result)
    if result["status"] == "ok":
        return prediction
    text = str(result["status"])
    if prediction:
        text += f", nearest {prediction}"
    if result["reason"]:
        text += f": {result['reason']}"
    return text


def _describe_prediction(result: Mapping[str, Any]) -> str:
    parts = []
    if result.get("value") is not None:
        low, high = result["interval"]
        parts.append(f"{result['value']:.4g} (90% interval {low:.4g} to {high:.4g})")
    elif result["label"] is not None:
        parts.append(f"{result['label']} ({result['confidence']:.0%})")
    return ", ".join(parts + _describe_quantities(result))


def _describe_quantities(result: Mapping[str, Any]) -> list[str]:
    """Each has a status of its own. Its reason is left out where the result's own says the same."""
    texts = {name: f"{name} {value:.4g}" for name, value in result.get("values", {}).items()}
    for name, estimate in result.get("quantities", {}).items():
        is_implied = name not in texts and estimate["status"] == result["status"]
        if estimate["status"] != "ok" and not is_implied:
            reason = "" if estimate["reason"] == result["reason"] else f": {estimate['reason']}"
            texts[name] = f"{texts.get(name, name)} ({estimate['status']}{reason})"
    return list(texts.values())


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of the steps done and their total. The bar shows only on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
