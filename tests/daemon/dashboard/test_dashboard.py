import json
import urllib.error
import urllib.request

import pytest
from lab import install_drivers, until
from prometheus_client.parser import text_string_to_metric_families
from scripted import bench
from specimens import scans_of

from ionnose.spectra.errors import InputError


@pytest.fixture
def lab(tmp_path, bundle, monkeypatch):
    install_drivers(monkeypatch, tmp_path, scripted="scripted:Scripted")
    with bench(tmp_path, a=bundle) as made:
        yield made


def fetch(url, body=None, **headers):
    request = urllib.request.Request(
        url, body and json.dumps(body).encode(), {"Content-Type": "application/json", **headers}
    )
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def test_other_sites_change_and_read_nothing_and_metrics_parse(lab):
    lab.configure(dashboard={"listen": "127.0.0.1:0"})
    with lab.running():
        url, start = lab.daemon.dashboard_url, {"op": "batch-start", "instrument": "a", "name": "B1"}
        with_token = start | {"token": lab.client.folder.token()}
        assert fetch(f"{url}api/instruments", Host="elsewhere.test")[0] == 403
        assert fetch(f"{url}api/0/change", with_token, Origin="http://elsewhere.test")[0] == 403
        assert fetch(f"{url}api/0/change", start)[0] == 400
        assert fetch(f"{url}api/0/change", with_token | {"op": "rollback"})[0] == 400
        assert lab.client.batches("a") == []

        def samples():
            lab.measure(scans_of("beer"))
            families = text_string_to_metric_families(fetch(f"{url}metrics")[1])
            found = {(s.name, s.labels.get("label")): s.value for family in families for s in family.samples}
            return ("ionnose_probability", "beer") in found and found

        found = until(samples)
    assert found["ionnose_probability", "beer"] > 0.8
    assert found["ionnose_storing", None] == 1


def test_listening_beyond_loopback_needs_consent(lab):
    with pytest.raises(InputError, match="TLS proxy"):
        lab.configure(dashboard={"listen": "0.0.0.0:8050"})
