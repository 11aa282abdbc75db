import re
import tomllib
from pathlib import Path

import msgspec
import pytest
import specimens
from lab import write_config

from ionnose.models.recipe import Recipe

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL
    )


def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    specimens.write_table(tmp_path / "odours.csv", specimens.samples())
    write_config(tmp_path, a={"driver": "replay", "path": "odours.csv", "model": "odours.model"})
    for example in blocks("python.md", "python"):
        exec(example, {})
    assert "'label': 'air'" in capsys.readouterr().out


def test_the_recipe_shown_holds_the_defaults():
    assert msgspec.convert(tomllib.loads(blocks("training.md", "toml")[0]), Recipe) == Recipe()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
