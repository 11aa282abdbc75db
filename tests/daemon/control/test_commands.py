from contextlib import closing

import pytest
import specimens
from scripted import bench

from ionnose.daemon.protocol.requests import Submit
from ionnose.daemon.store import models
from ionnose.daemon.store.connection import open_writer
from ionnose.models.training import train


@pytest.fixture(scope="module")
def candidate():
    return train(specimens.samples(each=4), specimens.QUICK, validate=False)


@pytest.mark.parametrize("compared_with", ["the active model", "another model", "no model"])
def test_a_model_is_promoted_only_over_the_one_it_was_compared_with(
    tmp_path, bundle, candidate, compared_with
):
    replaces = {"the active model": bundle.id, "another model": "0" * 12, "no model": None}[compared_with]
    with bench(tmp_path, a=None) as lab:
        lab.config.data_dir.mkdir()
        with closing(open_writer(lab.client.folder.database)) as db:
            models.adopt_configured(db, "a", bundle)
        reply = lab.client.submit(candidate, Submit(candidate.id, "better", True, replaces, instrument="a"))
        history = [(line["action"], line["model"], line["active"]) for line in lab.client.history("a")]
    if replaces == bundle.id:
        assert reply == {"promoted": True, "reason": "better"}
        assert history == [("configured", bundle.id, False), ("promoted", candidate.id, True)]
    else:
        assert not reply["promoted"]
        assert "not compared" in reply["reason"]
        assert history == [("configured", bundle.id, True), ("kept", candidate.id, False)]
