"""Printing. Results go to standard output; progress and remarks go to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any


def print_json(value: object) -> None:
    import msgspec

    print(msgspec.json.encode(value).decode(), flush=True)


def remark(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns. Nothing is wrapped or cut, so that the output can be searched and piped."""
    lines = [list(header), *(["" if cell is None else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def print_rows(rows: Sequence[Mapping[str, Any]], columns: Sequence[str], json: bool) -> None:
    """Print some columns as a table, or all as JSON."""
    if json:
        for row in rows:
            print_json(row)
    else:
        print_table(
            columns,
            ([" ".join(str(row[c]).split()) if row[c] is not None else "" for c in columns] for row in rows),
        )


def describe_result(result: Mapping[str, Any]) -> str:
    """Put a published result or a prediction in a few words."""
    said = f"{result['label']} ({result['confidence']:.0%})" if result["label"] is not None else ""
    if result.get("value") is not None:
        said = "{:.4g} (90% interval {:.4g} to {:.4g})".format(result["value"], *result["interval"])
    said = ", ".join(
        filter(None, [said, *(f"{name} {value:.4g}" for name, value in result.get("values", {}).items())])
    )
    if result["status"] == "ok":
        return said
    nearest = f", nearest {said}" if said else ""
    return f"{result['status']}{nearest}" + (f": {result['reason']}" if result["reason"] else "")


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
