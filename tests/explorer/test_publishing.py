"""A published page, opened from its file in headless Chromium with every request recorded."""

import base64
import csv
import gzip
import re
import subprocess
import sys
from pathlib import Path

import equations
import numpy as np
import pytest
from authors_model import bath, water
from editor_client import STORED, Editor, copied
from pages import drag, enter, find, keep, saved, shows, shows_run, tab, typed
from playwright.sync_api import expect

import sdflow as sd
from sdflow.cli import main
from sdflow.formats.scenario import read_scenario


@pytest.fixture
def published(visit, tmp_path):
    def opened(model, **choices):
        model.publish(path := tmp_path / "page.html", **choices)
        return visit(path.as_uri())

    return opened


def columns(path):
    with path.open(encoding="utf-8") as file:
        heading, *rows = csv.reader(file)
    return dict(zip(heading, np.array(rows, dtype=float).T, strict=True))


def test_sliders_give_the_bits_of_a_run(published, pond):
    page = published(sd.load(pond))
    shows_run(page, pond, {})
    drag(page, page.get_by_role("slider", name="growth"), 60)
    page.get_by_role("combobox", name="gear").select_option("net")
    params = {"growth": float(typed(page, "growth").input_value()), "gear": "net"}
    shows_run(page, pond, params)
    run, table = sd.load(pond).run(params), columns(saved(page, "Download CSV"))
    assert table["births[pike]"].tolist() == run.births.sel(species="pike").values.tolist()
    keep(page, "nets")
    page.wait_for_url(re.compile("nets"))
    page.reload()
    shows(page, "#history .scenario-0 data", run.fish[-1, 0])


@pytest.mark.slow
def test_a_lookup_is_reshaped_with_the_bits_of_a_run(published, tmp_path):
    model = equations.load(
        tmp_path,
        """shape((0,0),(10,1))
        summed((0,0),(10,1))
        y = shape(Time) + LOOKUP EXTRAPOLATE(shape, Time - 2) + LOOKUP FORWARD(shape, Time)
        z = LOOKUP AREA(summed, 0, Time)""",
    )
    page = published(model, parameters=["shape"], outputs=["y"])
    page.get_by_text("Type the points").click()
    points = [(0, 1), (0, 3), (2.7, 0.1), (4, 2), (4, 9), (4, 5), (7, 0.3)]
    page.get_by_label("Points of shape, typed").fill(str(points)[1:-1])
    page.keyboard.press("Tab")
    expected = model.run({"shape": points}, engine="native")["y"].values.tolist()
    assert columns(saved(page, "Download CSV"))["y"].tolist() == expected
    with pytest.raises(sd.ModelError, match="'summed': cannot be reshaped"):
        model.publish(tmp_path / "other.html", parameters=["summed"])


def test_noise_conveyors_and_sweeps_give_the_same_numbers(published):
    m = sd.load("automotive")
    page = published(m, parameters=["damping factor"], outputs=["in stock", "afr"])
    page.get_by_label("Replications").fill("5")
    page.get_by_label("Seed").fill("7")
    enter(page, "damping factor", 9)
    runs = m.sweep(params={"damping factor": 9}, reps=5, seed=7, outputs=["in stock", "afr"])
    shows(page, "#metrics data", runs.afr.mean(), 1e-12)
    table = columns(saved(page, "Download CSV"))
    assert table["in stock"].tolist() == runs["in stock"].values.ravel().tolist()
    assert set(table) == {"rep", "Time", "in stock", "afr"}
    assert page.get_by_role("slider").count() == 1
    assert page.locator("#charts .band").get_attribute("d")
    tab(page, "Sweep")
    page.get_by_label("Parameter to sweep").select_option("damping factor")
    shows(page, "#sweep data", runs.afr.mean(), 1e-12)


def test_the_command_offers_scenarios_and_data_and_holds_no_path(visit, tmp_path):
    (changes := tmp_path / "open tap.cin").write_text("tap = 12\n")
    (measured := tmp_path / "measured.csv").write_text("time,water\n0,80\n4,33\n")
    title, path = "</script><script>alert(1)</script>", tmp_path / "bath.html"
    options = {"-o": path, "--title": title, "--intro": "<b>Try</b> it", "--param": "plug"}
    options |= {"--var": "Water", "--set-file": changes, "--observed": measured}
    with pytest.raises(SystemExit) as ended:
        main(["publish", str(bath(tmp_path)), *(str(w) for pair in options.items() for w in pair)])
    assert not ended.value.code
    page = visit(path.as_uri(), width=390, height=800)
    shows(page, "#charts .scenario-0 data", water(tap=12)[-1])
    shows(page, "#charts .observed data", 33)
    enter(page, "plug", 0.5)
    shows(page, "#charts .current data", water(plug=0.5)[-1])
    expect(page.locator("h1")).to_have_text(title)
    expect(page.locator("#introduction")).to_have_text("<b>Try</b> it")
    expect(page.get_by_role("tab")).to_have_text(["Charts", "Causes", "Sweep", "Scenarios"])
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    text = path.read_text("utf-8")
    inside = gzip.decompress(base64.b64decode(re.search('id="model">([^<]*)', text)[1])).decode()
    assert tmp_path.name not in text + inside
    assert str(Path(sd.__file__).parent) not in text + inside
    assert "default-src 'none'" in text
    assert "connect-src" not in text


def test_a_setting_that_needs_too_much_gets_a_message(published):
    m = sd.Model("walk", stop=150_000)
    m.flow("moving", sd.random.normal(0, 1), to=m.stock("place", 0))
    page = published(m, outputs=["place"])
    page.get_by_label("Replications").fill("1000")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("MB of memory")
    page.get_by_label("Replications").fill("1")
    page.keyboard.press("Enter")
    shows(page, "#charts .current data", m.run().place[-1])


def test_the_explorer_publishes_the_page_as_it_stands(page, pond, visit, tmp_path):
    find(page, "crowd")
    drag(page, page.get_by_label("Point 2"), 0, -20)
    enter(page, "growth", 0.5)
    params = read_scenario(saved(page, "Save scenario"))
    (path := tmp_path / "pond.html").write_bytes(saved(page, "Publish").read_bytes())
    copy = visit(path.as_uri())
    shows_run(copy, pond, params)
    enter(copy, "growth", 0.2)
    shows_run(copy, pond, params | {"growth": 0.2})


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"parameters": ["births"]}, "no parameter"),
        ({"outputs": ["growth"]}, "no output"),
        ({"outputs": ["fsh"]}, "fish"),
        ({"scenarios": {"x": {"grwth": 1}}}, "growth"),
    ],
)
def test_a_wrong_choice_leaves_no_file(choices, message, pond, tmp_path):
    with pytest.raises(sd.Error, match=message):
        sd.load(pond).publish(tmp_path / "page.html", **choices)
    assert not (tmp_path / "page.html").exists()


@pytest.mark.slow
def test_the_example_notebook_holds_a_working_explorer(browser, tmp_path):
    notebook = Path(__file__).parents[2] / "examples" / "tour.ipynb"
    command = [sys.executable, "-m", "nbconvert", "--execute", "--to", "html", str(notebook)]
    # This template has no scripts to fetch.
    options = ["--template", "basic", "--output-dir", str(tmp_path)]
    subprocess.run([*command, *options], check=True, capture_output=True)
    with browser.new_page(offline=True) as page:
        page.goto((tmp_path / "tour.html").as_uri())
        frame = page.frame_locator("iframe")
        frame.get_by_label("damping factor, typed").fill("30")
        page.keyboard.press("Enter")
        runs = sd.load("automotive").sweep(params={"damping factor": 30}, reps=50)
        shows(frame, "#metrics data", runs.afr.mean(), 1e-12)


@pytest.mark.slow
def test_a_scenario_may_hold_a_series_and_a_longer_curve(published):
    m = sd.Model("tank", stop=4)
    effect = m.lookup("effect", [0, 5, 10], [1, 1, 1])
    m.stock("level", 0, rate=effect(sd.time) * m.param("tap", 1))
    scenario = {"tap": {0: 1, 4: 5}, "effect": [(x, x) for x in range(11)]}
    page = published(m, parameters=["tap", "effect"], outputs=["level"], scenarios={"s": scenario})
    shows(page, "#charts .scenario-0 data", 0 * 1 + 1 * 2 + 2 * 3 + 3 * 4)
    enter(page, "tap", 3)
    shows(page, "#charts .current data", 12)


def test_the_author_hears_of_a_scenario_that_is_not_finite(tmp_path):
    m = sd.Model("drain", stop=3)
    m.stock("level", 1, rate=1 / m.param("delay", 2))
    with pytest.warns(sd.ModelWarning, match="the scenario 'at once'.*is infinite") as caught:
        m.publish(tmp_path / "page.html", scenarios={"slow": {"delay": 9}, "at once": {"delay": 0}})
    assert [warning.filename for warning in caught] == [__file__]


def test_metrics_are_shown_without_scripts(tmp_path):
    m = sd.Model("tank", stop=3)
    level = m.stock("level", 10, rate=2)
    m.metric("<peak>", sd.over_time.max(level), unit="litre")
    m.metric("least", sd.over_time.min(level))
    m.publish(path := tmp_path / "page.html", outputs=["level", "<peak>"])
    assert "<ul><li>&lt;peak&gt;: 16 litre</li></ul>" in path.read_text("utf-8")


@pytest.mark.slow
def test_a_structure_from_the_editor_is_published_with_its_own_numbers(visit, tmp_path):
    editor = Editor(copied(STORED / "tank.mdl", tmp_path))
    editor.type("inflow", "Water * first fill / 10")
    kept = {"name": "growing", "shown": True, "params": {"first fill": 20}}
    kept["revision"] = editor.ask("keep", name="growing")["kept"]
    editor.type("inflow", "Time")
    editor.edit("rename", name="Water", to="Level")
    html = editor.post("publish", choices={"scenarios": [kept], "charted": "Level"}).text
    (path := tmp_path / "page.html").write_text(html, "utf-8")
    page = visit(path.as_uri())
    for line, last in {"current": 13, "scenario-0": 16, "scenario-1": 20 * 3**3}.items():
        shows(page, f"#history .{line} data", last)
