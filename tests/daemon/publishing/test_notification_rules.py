"""When a notification is due, what it says, and what it keeps secret. No daemon runs."""

import io
import logging
import threading

import pytest
from lab import free_port, write_config
from receiving import mail_server, mail_url, webhook

from ionnose.daemon.config import load_config
from ionnose.daemon.config.notify import Address, Notify
from ionnose.daemon.config.urls import hide_urls_in_toml, public_part
from ionnose.daemon.protocol.messages import AlarmMessage
from ionnose.daemon.publishing.notifications import wording
from ionnose.daemon.publishing.notifications.notifier import load_receivers
from ionnose.daemon.publishing.notifications.outbox import Outbox, Summary
from ionnose.daemon.publishing.notifications.receivers import AppriseReceiver, heartbeat_receiver
from ionnose.spectra.errors import InputError

TIME = "2026-01-05T03:00:00.000Z"
MARKUP = "<b>x</b> [y](z) @everyone\r\nBcc: eve@example.org"


def event(kind="raised", alarm="rq", stream=None, detail="rq is 1.3", **more):
    return AlarmMessage(
        time=TIME, instrument="a", stream=stream, alarm=alarm, event=kind, detail=detail, **more
    )


def outbox(**keys):
    return Outbox(Notify(urls=("json://127.0.0.1",), **keys))


def told(box, now, *events, reminders=()):
    for each in events:
        box.add(each)
    due = box.due(reminders, now)
    box.mark_sent(due, now)
    return wording.about_alarms(due).title if due else None


def send(url, notification, make=AppriseReceiver):
    return make(Address(url, "here")).send(notification, threading.Event())


def test_a_first_alarm_goes_at_once_and_its_flapping_gives_one_digest():
    box = outbox()
    assert told(box, 0, event()) == "ionnose: rq on a (warning)"
    assert not any(told(box, now, event("cleared"), event()) for now in range(1, 300))
    assert told(box, 300) == "ionnose: rq on a (warning, raised 299 times)"
    assert told(box, 301, event("cleared")) is None
    assert told(box, 600) == "ionnose: rq on a (cleared)"
    assert told(box, 601, event()) == "ionnose: rq on a (warning)"


def test_another_vessel_or_a_return_after_acknowledgement_does_not_wait():
    box = outbox()
    told(box, 0, event(stream="one"))
    assert told(box, 1, event(stream="two")) == "ionnose: rq on a/two (warning)"
    again = [event(kind, stream="one") for kind in ("acknowledged", "cleared", "raised")]
    assert told(box, 2, *again) == "ionnose: rq on a/one (warning)"


def test_a_backlog_is_one_message_with_the_most_urgent_first():
    box = outbox()
    for number in range(100):
        box.add(event(alarm=f"minor-{number}"))
    box.add(event(alarm="dead", severity="critical"))
    message = wording.about_alarms(box.due([], 0))
    assert (message.title, message.kind) == ("ionnose: dead on a (critical) and 100 more", "failure")
    assert message.body.startswith("dead on a")
    assert "And 71 more" in message.body


def test_minor_and_shelved_alarms_stay_quiet():
    box = outbox(min_severity="warning")
    assert told(box, 0, event(severity="info"), event("cleared", severity="info")) is None
    assert told(box, 1, event(shelved_until=TIME)) is None
    assert told(box, 2, event(), event("acknowledged", shelved_until=TIME)) is None
    assert told(box, 3, event())


def test_reminders_come_only_if_asked():
    reminders = [Summary(event(), TIME, is_reminder=True)]
    for repeat_s, expected in ((None, []), (60, [60, 120])):
        box = outbox(repeat_s=repeat_s)
        told(box, 0, event())
        assert [now for now in range(1, 130) if told(box, now, reminders=reminders)] == expected


def test_markup_stays_text_in_html_mail_and_its_headers():
    port = free_port()
    message = wording.about_alarms([Summary(event(stream=MARKUP, detail=MARKUP), TIME, 1)])
    with mail_server(port) as mails:
        assert send(f"{mail_url(port)}&format=html", message) is None
    html = mails[0].get_body(["html"]).get_content()
    assert "&lt;b&gt;x" in html
    assert "<b>" not in html
    assert mails[0]["Bcc"] is None
    assert not set("<[@\r\n") & set(mails[0]["Subject"])


@pytest.mark.parametrize("url", ["mmost://127.0.0.1:{}/token", "json://127.0.0.1:{}/?format=markdown"])
def test_markup_stays_text_in_a_markdown_chat(url):
    port = free_port()
    with webhook(port) as posts:
        assert send(url.format(port), wording.about_alarms([Summary(event(detail=MARKUP), TIME, 1)])) is None
    text = posts[0].get("text") or posts[0]["message"]
    assert r" \[y\]" in text
    assert "@everyone" not in text


def test_a_refusal_is_explained_and_no_secret_is_logged(caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    # pytest's own handler also listens to loggers that do not propagate.
    log = io.StringIO()
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(log)])
    port = free_port()
    url = f"json://user:SECRET@127.0.0.1:{port}/SECRET?key=SECRET&optional=yes"
    assert "cannot be reached" in send(url, wording.trial())
    with webhook(port, status=403):
        assert send(url, wording.trial()) == "it answers with HTTP status 403"
    assert "SECRET" not in log.getvalue()


def test_a_heartbeat_fetches_its_url_with_its_login():
    port = free_port()
    with webhook(port) as calls:
        assert send(f"http://a:b@127.0.0.1:{port}/ping?x=1", wording.heartbeat(), heartbeat_receiver) is None
    assert calls == [("/ping?x=1", "Basic YTpi")]


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("json://u:SECRET@127.0.0.1:9/SECRET?a=SECRET", "json://127.0.0.1:9/..."),
        ("mailtos://u:SEC/RET@example.org", "mailtos://..."),
        ("mailtos://u:p@SEC.RET#x@example.org", "mailtos://..."),
        ("tgram://123:SECRET/4", "tgram://..."),
        ("ntfy://SEC.RET", "ntfy://..."),
        ("SECRET", "..."),
        ("tcp://127.0.0.1:5556", "tcp://127.0.0.1:5556"),
    ],
)
def test_only_the_scheme_and_a_true_host_are_shown(url, shown):
    assert public_part(url) == shown


def test_urls_are_hidden_however_the_config_quotes_them():
    text = """name = "it's #1"  # json://127.0.0.1/SECRET
    # urls = ["mailto://u:my SECRET@example.org"]
    urls = ["json:\\u002f/h/SECRET", 'json://h/SECRET', '''
json://h/SECRET''', \"\"\"json://h/\\
      SECRET\"\"\"]"""
    hidden = hide_urls_in_toml(text, {"json://h/SECRET"})
    assert "SECRET" not in hidden
    assert hidden.startswith("""name = "it's #1"  # json://127.0.0.1/...""")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"urls": "u:SECRET@h"}, "notify.urls must be a list"),
        ({"urls": ["json://h/SECRET", 5]}, "notify.urls must be text"),
        ({"urls": ["jsn://h/SECRET", "SECRET"]}, "entry 2"),
        ({"urls": ["json://h/SECRET, json://i/"]}, "several URLs"),
        ({"urls_file": "json://h/SECRET"}, "urls_file is a URL"),
        ({"urls_file": "missing.txt"}, "notify.urls_file"),
        ({"heartbeat_url": ["http://h/SECRET"]}, "heartbeat_url must be text"),
        ({"heartbeat_url": "http://h:SECRET/"}, "not a valid URL"),
        ({"heartbeat_s": "http://h/SECRET"}, "must be a number"),
        ({"urls": []}, "nobody would be told"),
    ],
)
def test_a_mistake_is_named_without_its_secret(tmp_path, keys, said):
    path = write_config(tmp_path, more={"notify": keys}, a={"driver": "folder", "path": "."})
    with pytest.raises(InputError, match=said) as error:
        load_receivers(load_config(path))
    assert "SECRET" not in str(error.value)
