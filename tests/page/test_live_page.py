"""The live page and the API reference, in Chromium, against a real controller."""

import re
from contextlib import ExitStack, contextmanager
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect, sync_playwright
from support.documents import network_document, placement_document, slot_document
from support.processes import READY_TIMEOUT_S, require
from support.service import network, ok, serving

from veilcast.client import Client
from veilcast.emulator import paper_case
from veilcast.store.losses import Loss, clear_losses, record_loss

MARKUP = "<img src=x onerror=alert(1)>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

# Only a failing test waits this long.
PATIENCE_MS = 1000 * READY_TIMEOUT_S
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=require("chromium"), args=QUIET)


@contextmanager
def visiting(browser, url, path="/"):
    """A page that may load nothing from elsewhere, raise no error and break no rule of its content policy."""
    faults = []
    with browser.new_page() as page:
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: request.url.startswith((url, "data:")) or faults.append(request.url))
        page.goto(url + path)
        yield page
    assert faults == []


def address(network_id):
    return f"/#{urlencode({'network': network_id})}"


def test_slot_appears_with_ids_as_text(browser, controller, network_id):
    name, slot = f"{network_id} <b>&#?", slot_document()
    slot["requests"][0]["user"] = MARKUP
    slot["requests"][1]["csi"] = {"re": [0] * 7, "im": [0] * 7}
    with Client(controller.url) as client:
        client.put_network(name, network_document())
        client.put_placement(name, placement_document())
        with visiting(browser, controller.url, address(name)) as page:
            expect(page.locator("#users")).to_contain_text("No slot has arrived yet")
            expect(page.locator("#networks")).to_have_value(name)
            stations, users = page.locator("#stations tbody tr"), page.locator("#users tbody tr")
            expect(stations.nth(1)).to_contain_text("500 of 500 MB")
            expect(stations.nth(2)).to_contain_text("untrusted")
            expect(stations.nth(2).locator(".chip bdi")).to_have_text("film1")

            answer = client.deliver(name, slot)
            expect(page.locator("#summary")).to_contain_text("1 of 2")
            base = users.filter(has_text=MARKUP).locator("td")
            expect(base.nth(3)).to_have_text(f"{answer.streams[0].worst_rate_bps / 1e3:.3g} kb/s")
            expect(base.nth(6)).to_have_text(f"{abs(1 - answer.streams[0].worst_leak_bps / 82.5e3):.1%}")
            expect(users.filter(has_text="ue1")).to_contain_text("dropped: proved infeasible")
            expect(stations.nth(0).get_by_role("img")).to_have_accessible_name(re.compile("base layer: .*noise: "))
            expect(page.locator("#latency canvas")).to_be_visible()
            assert page.locator("main img, #networks b").count() == 0

            client.set_trust(name, "cell1", False)
            expect(page.locator("#exposed")).to_contain_text("film0 at cell1")
            client.delete_network(name)
            expect(page.locator("#notice")).to_contain_text("There is no network")


def test_running_job_is_plotted(browser, controller, network_id):
    case = paper_case(1, macro_cache_mb=3000, cache_mb=600)
    with Client(controller.url) as client:
        client.put_network(network_id, case.network)
        client.put_history(network_id, case.slots(50))
        job = client.start_job(network_id, time_limit_s=3600)
        try:
            with visiting(browser, controller.url, address(network_id)) as page:
                expect(page.locator("#job canvas")).to_be_visible()
                expect(page.locator("#job-figures")).to_contain_text(re.compile(r"Incumbent .*W · bound .*W · gap"))
        finally:
            client.cancel_job(job.id)


def test_a_store_that_went_back_and_a_large_exposure_are_shown(browser, redis_url, redis):
    document = network(files=[{"id": f"film{number}", "layer_mb": [1]} for number in range(1234)])
    document["stations"][1]["cache_mb"] = None
    loss = Loss(cause="cut", detail=f"20 bytes were cut. {MARKUP}")
    with serving(redis_url, ready=False) as api:
        ok(api.put("/v1/networks/net", json=document))
        ok(api.put("/v1/networks/net/trust", json={"station": "cell", "trusted": False, "cache_mb": 0}))
        assert "losses" not in ok(api.get("/v1/networks/net/live"))
        record_loss(redis, loss)
        with visiting(browser, str(api.base_url).rstrip("/")) as page:
            expect(page.locator("#exposed")).to_contain_text("and 1,224 more")
            for words in ("may have lost acknowledged changes", loss.detail, "may be trusted again"):
                expect(page.get_by_role("alert")).to_contain_text(words)
            clear_losses(redis, [loss])
            expect(page.locator("#losses")).to_be_hidden()


def test_token_is_asked_for_and_a_lost_controller_is_shown(browser, redis_url):
    token = "an-operator-token-of-some-length"
    with ExitStack() as running:
        url = str(running.enter_context(serving(redis_url, ready=False, operator_tokens=token)).base_url).rstrip("/")
        with visiting(browser, url) as page:
            for attempt, reply in (("wrong", "refused this token"), (token, "There is no network yet")):
                page.get_by_label("Token").fill(attempt)
                page.get_by_role("button").click()
                expect(page.locator("#notice")).to_contain_text(reply)
            running.close()
            expect(page.locator("#notice")).to_contain_text("No answer from the controller")


def test_reference_works_offline(browser, controller):
    with visiting(browser, controller.url, "/docs") as page:
        page.locator('[data-path="/v1/networks/{id}/slots"]').click()
        expect(page.get_by_role("button", name="Try it out")).to_be_visible()
