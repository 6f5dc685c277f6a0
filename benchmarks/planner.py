"""The planner: the time from a change in the form to its answer, in Chromium."""

import shutil
import statistics

from benchmarks.measure import CONFIGS, table
from swsim.report.table import Table
from tests.planner.browser import chromium, running_planner

_GOAL = 0.5  # seconds
_SIZES = [("n", "41"), ("n", "42"), ("n", "43")]
_STEPS = [("steps", "6"), ("steps", "4"), ("steps", "5")]
# A file, the fields that are set first, and the changes that are timed
_CASES = {
    "binary, GEE: power": ("mortality_plan", {}, _SIZES),
    "binary, GEE: clusters": ("mortality_plan", {"solve": "clusters"}, _SIZES),
    "binary, GEE: size": ("mortality_plan", {"solve": "n"}, _STEPS),
    "binary, GEE: effect": ("mortality_plan", {"solve": "effect"}, _SIZES),
    "binary, mixed model: power": ("mortality_plan", {"method": "mixed"}, _SIZES),
    "cohort, Model B: power": ("cohort_plan", {}, _SIZES),
    "cohort, Model B: clusters": ("cohort_plan", {"solve": "clusters"}, _STEPS),
    "stay, varying sizes: power": ("stay_plan", {"size_cv": "0.4"}, _SIZES),
    "binary, GEE, varying sizes: power": ("mortality_plan", {"size_cv": "0.4"}, _SIZES),
    "binary, GEE, varying sizes: clusters": (
        "mortality_plan",
        {"size_cv": "0.4", "solve": "clusters"},
        _SIZES,
    ),
    "binary, mixed model: clusters": (
        "mortality_plan",
        {"method": "mixed", "solve": "clusters"},
        _SIZES,
    ),
    "binary, mixed model: size": ("mortality_plan", {"method": "mixed", "solve": "n"}, _STEPS),
    "binary, mixed model: effect": (
        "mortality_plan",
        {"method": "mixed", "solve": "effect"},
        _SIZES,
    ),
}
# The page times itself, from the key to the first new sentence, and to the final one.
_TIME_A_CHANGE = """([name, value]) => new Promise((resolve, reject) => {
  setTimeout(() => reject(new Error(`no answer to ${name} = ${value}`)), 120000);
  const answer = document.getElementById("answer");
  const old = answer.querySelector(".sentence");
  const started = performance.now();
  let first;
  new MutationObserver((_, observer) => {
    const sentence = answer.querySelector(".sentence");
    if (!sentence || sentence === old) return;
    const seconds = (performance.now() - started) / 1000;
    first ??= seconds;
    if (answer.querySelector(".provisional")) return;
    observer.disconnect();
    resolve([first, seconds]);
  }).observe(answer, {childList: true, subtree: true});
  const field = document.getElementById(`field_${name}`);
  field.value = value;
  field.dispatchEvent(new Event(field.type === "text" ? "input" : "change", {bubbles: true}));
})"""


def time_to_an_answer() -> Table:
    title = "The planner: seconds from a change to its answer"
    if not (shutil.which("chromium") or shutil.which("chromium-browser")):
        return Table(title, [], ["Not measured: Chromium is not on the PATH."])
    rows = []
    with running_planner() as (_, address), chromium() as browser:
        for label, (file, fields, changes) in _CASES.items():
            page = browser.new_page()
            page.goto(address)
            page.wait_for_selector(".sentence")
            if file != "mortality_plan":
                page.set_input_files("#file", CONFIGS / f"{file}.yaml")
                page.wait_for_selector(".sentence:has-text('quarter')")
            for change in fields.items():
                page.evaluate(_TIME_A_CHANGE, change)
            times = [page.evaluate(_TIME_A_CHANGE, change) for change in changes]
            first, final = (statistics.median(each) for each in zip(*times, strict=True))
            verdict = "yes" if first <= _GOAL else "no"
            rows.append([label, f"{first:.2f}", verdict, f"{final:.2f}" if final > first else ""])
            page.close()
    header = ["trial: question", "answer", f"within {_GOAL} s", "final answer"]
    note = "Medians of three changes. Where there is a final answer, the first is provisional."
    return table(title, header, rows, note)
