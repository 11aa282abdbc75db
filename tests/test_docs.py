import re
import runpy
import shlex
import tomllib
from contextlib import closing
from datetime import datetime
from pathlib import Path

import msgspec
import pytest
import specimens
from ims_runs import STATES, gc_samples
from lab import write_config
from scripted import START, bench
from typer.testing import CliRunner

from ionnose.cli.main import app
from ionnose.daemon.config import load_config
from ionnose.daemon.config.parsing import load_recipe
from ionnose.daemon.protocol.messages import AlarmMessage
from ionnose.daemon.store import alarms
from ionnose.daemon.store.connection import open_writer
from ionnose.drivers.simulation import Batch, PtrTof
from ionnose.drivers.simulation.mea_writer import encode_mea
from ionnose.drivers.simulation.tofdaq_writer import encode_tofdaq
from ionnose.models.recipe import Recipe
from ionnose.models.training import train

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_the_api_reference_is_that_of_the_code():
    script = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["render"](), "Run `make docs`."


def test_the_recipe_shown_holds_the_defaults():
    assert msgspec.convert(tomllib.loads(blocks("training.md", "toml")[0]), Recipe) == Recipe()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_sections_find_their_heading(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text(encoding="utf-8")):
        target = page.parent / (file or page.name)
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def commands():
    """Return each command of the manual once, in the order of the README's tables of pages.

    Those of the README and the tutorial are run by ``test_first_steps``.
    """
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = [page for page in re.findall(r"\| \[.*?\]\(docs/(.*?\.md)\)", readme) if page != "tutorial.md"]
    lines = (line for page in pages for block in blocks(page, "sh") for line in block.splitlines())
    words = (
        tuple(shlex.split(line.partition(" > ")[0], comments=True))
        for line in lines
        if line.startswith("ionnose ")
    )
    return [command[1:] for command in dict.fromkeys(words)]


def write_batches(path, seeds):
    lines = ["batch,hours,sugar,biomass,cer"]
    for seed in seeds:
        for state in map(Batch("lactic culture", seed).state, range(24)):
            values = (state.sugar_g_l, state.biomass_g_l["lactic"], state.co2_evolution_mmol_l_h)
            lines.append(",".join(map(str, (seed, state.hour, *values))))
    path.write_text("\n".join(lines))


def record_a_morning(lab, folder):
    """Also write the files that the manual names."""
    for name in ("odours.csv", "new.csv"):
        specimens.write_table(folder / name, specimens.samples(each=3))
    write_batches(folder / "good.csv", range(5))
    write_batches(folder / "others.csv", [5])
    runs = gc_samples(each=2)
    for name, run in [("run", runs[0]), *((run.name, run) for run in runs)]:
        (folder / f"{name}.mea").write_bytes(encode_mea(run.scans[0]))
    (folder / "manifest.csv").write_text(
        "file,label\n" + "".join(f"{run.name}.mea,{run.label}\n" for run in runs)
    )
    (folder / "sample.h5").write_bytes(encode_tofdaq([PtrTof(0).scan(STATES[2])] * 2))
    lab.seconds = round((datetime(2026, 1, 5, 10).astimezone() - START).total_seconds())
    (result,) = lab.measure(specimens.scans_of("air"), "offgas")
    (folder / "hplc.csv").write_text(f"time,ethanol\n{result['time']},1\n")
    lab.client.promote("offgas", train(specimens.samples(), specimens.QUICK, validate=False))


def record_alarms(lab):
    """Store those that the manual acknowledges and shelves."""
    lab.config.data_dir.mkdir(exist_ok=True)
    with closing(open_writer(lab.client.folder.database)) as db, db.atomic():
        for name, stream in (("contamination", "tank-1"), ("drift", None)):
            fields = {"time": "2026-01-05T09:00:00.000Z", "instrument": "offgas", "detail": "planted"}
            alarms.add(db, AlarmMessage(alarm=name, stream=stream, event="raised", **fields))


def test_the_commands_of_the_manual_run(tmp_path, monkeypatch, bundle):
    """``run`` and ``watch`` do not end, ``init`` replaces the config, and ``offgas`` needs gases: see their tests."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ionnose.cli.priority.yield_to_daemon", lambda: None)

    def run(*words):
        done = CliRunner().invoke(
            app, [*words, *(("--jobs", "1") if words[0] == "train" else ())], catch_exceptions=False
        )
        assert done.exit_code == 0, (words, done.output)

    with bench(tmp_path, offgas=bundle) as lab:
        record_alarms(lab)
        with lab.running():
            record_a_morning(lab, tmp_path)
            for command in commands():
                if command[0] not in ("run", "watch", "init", "restore", "offgas"):
                    run(*command)
        run(*next(command for command in commands() if command[0] == "restore"))


@pytest.mark.parametrize(
    "page", ["monitoring.md", "offgas.md", "security.md", "reliability.md", "files.md", "srs-rga.md"]
)
def test_the_configs_of_the_manual_load(tmp_path, page):
    (tmp_path / "allowed").mkdir()
    for block in blocks(page, "toml"):
        is_recipe = block.startswith("[chain")
        instrument = '[instruments.other]\ndriver = "folder"\npath = "."'
        (tmp_path / "a.toml").write_text(block if is_recipe else block + instrument, encoding="utf-8")
        assert (load_recipe if is_recipe else load_config)(tmp_path / "a.toml")
