"""The planner, as its user drives it. `make test-browser` runs these."""

import re
from pathlib import Path

import docx
import psutil
import pytest

import swsim
from tests.planner.browser import chromium, running_planner
from tests.support import CONFIGS, cli

pytestmark = [pytest.mark.browser, pytest.mark.slow]
MORTALITY = CONFIGS / "mortality_plan.yaml"


@pytest.fixture(scope="module")
def planner():
    with running_planner() as started:
        yield started


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(planner, browser):
    """The page with its first answer. It must have no error, and ask nothing of another address."""
    page = browser.new_page()
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda sent: sent.url.startswith(planner[1]) or faults.append(sent.url))
    page.goto(planner[1])
    shows(page, "the trial has 84% power")
    yield page
    assert not page.locator(".shiny-output-error").count()
    page.close()
    assert not faults


def shows(page, text, where="#answer", seconds=60):
    page.locator(where).filter(has_text=text).wait_for(timeout=1000 * seconds)


def simulations(planner):
    children = psutil.Process(planner[0].pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def test_a_trial_is_sized_and_both_files_are_downloaded(page):
    page.get_by_label("Find").select_option("The number of clusters")
    page.get_by_label("Power to reach").fill("0.9")
    page.get_by_label("Effect over exposure time").select_option("None in first period")
    page.get_by_label("Model", exact=True).select_option("B")
    changes = {"effect.pattern": "B3", "models": [{"name": "B", "gee": "nested"}]}
    expected = swsim.power(MORTALITY, solve="clusters", target=0.9, overrides=changes).iloc[0]
    shows(page, f"With {expected['clusters']} hospitals")
    shows(page, f"{expected['power_analysed']:.1%}", "#models")
    page.get_by_alt_text("Power against the number of clusters").wait_for()
    assert page.locator(".schedule td.unobserved").count() == 5

    for link in ("Download the scenario file", "Download the Word report"):
        with page.expect_download() as download:
            page.get_by_text(link).click()
        download.value.save_as(download.value.suggested_filename)
    assert swsim.power("plan.yaml")["power_analysed"][0] == expected["power_analysed"]
    paragraphs = [each.text for each in docx.Document("plan.docx").paragraphs]
    assert page.locator("blockquote p").first.inner_text() in paragraphs


def test_a_mistake_appears_beside_its_field_and_takes_the_answer_away(page):
    page.locator(".curves").wait_for()
    field = page.get_by_label("Intracluster correlation")
    field.fill("2")
    shows(page, "below 1", "#field_icc_mistake")
    shows(page, "There is no answer")
    assert field.get_attribute("aria-invalid") == "true"
    assert not re.search("%|Download|Schedule", page.locator("#results").inner_text())
    field.fill("0.04")
    shows(page, "the trial has 77% power")
    assert not page.locator("#field_icc_mistake").inner_text()


@pytest.mark.parametrize("stop", ["cancel", "change"])
def test_a_simulation_shows_its_progress_and_is_stopped(page, planner, stop):
    page.get_by_text("More about the analysis").click()
    page.get_by_label("Simulated trials").fill("1000000")
    page.get_by_label("Cluster-period size", exact=True).fill("41")
    shows(page, "41 patients")
    assert not simulations(planner)
    page.get_by_role("button", name="Simulate").click()
    shows(page, "Simulating", "#bar label", seconds=400)  # which may have to compile
    assert len(simulations(planner)) == 1
    if stop == "cancel":
        page.get_by_role("button", name="Cancel").click()
    else:
        page.get_by_label("Simulated trials").fill("50")
    page.locator("progress").wait_for(state="detached")
    shows(page, "41 patients")
    assert not simulations(planner)
    assert "simulated" not in page.locator("#answer").inner_text()


def test_a_finished_simulation_is_that_of_the_command(page):
    page.get_by_text("More about the analysis").click()
    page.get_by_label("Simulated trials").fill("30")
    page.get_by_label("Confidence interval").select_option("jackknife")
    shows(page, "Press Simulate")
    page.get_by_role("button", name="Simulate").click()
    changes = {"replicates": 30, "intervals": "jackknife"}
    power = swsim.power(MORTALITY, overrides=changes, jobs=1)["rejection"][0]
    shows(page, f"In 30 simulated trials the power was {power:.1%}", seconds=400)


def test_a_file_is_opened_and_its_other_settings_are_named(page):
    extra = "period_effects: {from: 0, to: 1}\ntransform: mine\n"
    text = (CONFIGS / "cohort_plan.yaml").read_text(encoding="utf-8")
    Path("mine.yaml").write_text(text.replace("care home,", "<b>home</b>,") + extra)
    page.set_input_files("#file", "mine.yaml")
    shows(page, "With 20 <b>home</b>s")
    shows(page, re.compile("Kept.*period_effects.*Left out.*transform", re.S), "#opened")
    assert page.get_by_label("Standard deviation").input_value() == "12"
    Path("data.yaml").write_text("a,b\n1,2\n")
    page.set_input_files("#file", "data.yaml")
    shows(page, "data.yaml: not a scenario file", "#opened")
    shows(page, "With 20 <b>home</b>s")
    page.get_by_role("button", name="Forget the kept settings").click()
    page.get_by_text("period_effects").wait_for(state="detached")
    shows(page, "With 20 <b>home</b>s")


def test_the_keyboard_is_enough_in_a_narrow_window(page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.locator(".curves").wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    reached = []
    while "report_download" not in reached and len(reached) < 60:
        page.keyboard.press("Tab")
        reached.append(page.evaluate("document.activeElement.id"))
        if reached[-1] == "field_clusters":
            page.keyboard.type("30")
            shows(page, "With 30 hospitals")
    assert {"file", "field_solve", "field_model", "simulate", "report_download"} <= {*reached}


def test_it_listens_on_this_machine_only_and_refuses_another_sites_page(page, planner):
    process, address = planner
    connections = psutil.Process(process.pid).net_connections()
    assert [c.laddr.ip for c in connections if c.status == psutil.CONN_LISTEN] == ["127.0.0.1"]
    assert page.request.get(address, headers={"Origin": "http://other.invalid"}).status == 403
    port = address.rpartition(":")[2]
    assert "cannot be used" in cli("planner", "--port", port, "--no-browser", status=2).stderr
