import pytest

from ionnose.daemon.config import load_config
from ionnose.daemon.config.parsing import load_recipe
from ionnose.spectra.errors import InputError

RGA = '[instruments.offgas]\ndriver = "srs-rga"\nport = "COM3"\n'


def refusal(load, path, text):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as caught:
        load(path)
    assert str(caught.value).startswith(str(path))
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no instruments"),
        ("datadir = 'x'\n" + RGA, "datadir is not a known key. Did you mean data_dir?"),
        (RGA.replace("driver", "drivr"), "offgas.drivr is not a known key. Did you mean driver?"),
        (RGA.replace("port =", "prot ="), "offgas.prot is not a known key. Did you mean port?"),
        (
            RGA + "alarms.a.state = 'x'\nalarms.b = {value = 'rq', abov = 1}",
            "offgas.alarms.b.abov is not a known key. Did you mean above?",
        ),
        (
            RGA + "alarms.a = {state = 'x', severity = 'high'}",
            "alarms.a.severity is 'high'. Use one of: critical",
        ),
        (
            RGA + "alarms.a = {value = 'x', above = 2, below = 1, dead_band = 0.5}",
            "alarms.a: the alarm could never",
        ),
        (RGA + "stream.names = ['air']\nreference.stream = 'air'", "Did you mean streams?"),
        (RGA + "severities.drfit = 'info'", "Did you mean drift?"),
        (RGA + "lastmass = 5", "instruments.offgas.lastmass is not a known key. Did you mean last_mass?"),
        (RGA + "recipie = 'r'", "Did you mean recipe?"),
        (RGA + "last_mass = '50'", "instruments.offgas.last_mass is '50', but must be a whole number."),
        (
            RGA + "first_mass = 0",
            "instruments.offgas.first_mass is 0, but must be a whole number of at least 1.",
        ),
        (RGA + "filament = 'yes'", "filament is 'yes', but must be true or false."),
        (RGA + "mode = 'fast'", "mode is 'fast'. Use one of: analog, histogram."),
        (RGA + "model = 3", "instruments.offgas.model is [3], but must be text in quotes."),
        (RGA + 'model = "C:\\Users\\m"', "single quotes"),
        (RGA + "last_mass 50", "line 4"),
        (RGA.replace("srs-rga", "srs"), "instruments.offgas.driver: there is no driver 'srs'"),
        (RGA.replace('port = "COM3"', ""), "instruments.offgas.port is missing"),
        (RGA.replace("offgas", '"off/gas"'), "goes into topics"),
        (RGA.replace(".offgas", ""), "instruments.driver is not a table"),
        ("[publish]\nevents = '5556'\n" + RGA, "publish: events is '5556'. Write it like"),
        ("[publish]\nevents = 'tcp://0.0.0.0:5556'\n" + RGA, "allow_unencrypted"),
        ("[publish]\nevents = 'tcp://127.0.0.1:5557'\n" + RGA, "the same address"),
    ],
)
def test_a_wrong_config_names_the_place_and_the_cure(tmp_path, text, message):
    assert message in refusal(load_config, tmp_path / "c.toml", text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[chain]\nnormalize = 'total'", "chain.normalize is not a known key. Did you mean normalise?"),
        ("[chain]\nnormalise = 'tic'", "Use one of: auto, base-peak, none, reference, total."),
        ("[chain]\nnormalise = 'reference'", 'chain: normalise = "reference" needs the channel'),
        ("[chain.ms]\nwindow_amu = 2", "chain.ms.window_amu is 2, but must be a number of at most 0.5."),
    ],
)
def test_a_wrong_recipe_names_the_place_and_the_cure(tmp_path, text, message):
    assert message in refusal(load_recipe, tmp_path / "r.toml", text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_relative_to_the_file_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "c.toml").write_text(RGA + "model = 'modèles\\a.model'", encoding=encoding, newline="\r\n")
    config = load_config(tmp_path / "c.toml")
    assert (config.data_dir, *config.instrument(None).models) == (
        tmp_path / "data",
        tmp_path / "modèles" / "a.model",
    )
