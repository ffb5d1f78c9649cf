"""The page, driven in Chromium."""

import re

import numpy as np
import pytest
from editing import LOOP, chromium
from playwright.sync_api import expect

import lagflow as lf
from lagflow.graphs.diagram_files import FOLDER

RED = '#drawing [stroke="#c4161c"]'
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser, server):
    """Every test also shows that no script fails, and that no other host is asked for anything."""
    with browser.new_context(viewport={"width": 1366, "height": 700}) as context:
        page, asked, problems = context.new_page(), [], []
        page.set_default_timeout(60_000)
        context.on("request", lambda request: asked.append(request.url))
        page.on("websocket", lambda socket: asked.append(socket.url))
        page.on("pageerror", lambda error: problems.append(error.stack))
        # A request that the page's policy blocks is not made, but is logged.
        page.on("console", lambda message: "Content Security" in message.text and problems.append(message.text))
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(server.address)
        expect(page.locator("#verdict")).to_have_text("Stable")
        settle(page)
        yield page
    assert problems == []
    assert {url.split("/")[2] for url in asked} == {f"127.0.0.1:{server.port}"}


def settle(page):
    page.wait_for_selector('body[aria-busy="false"]')


def text_of(page):
    return "\n".join(page.locator(".cm-line").all_text_contents())


def retype(page, text):
    page.click(".cm-content")
    page.keyboard.press("Control+a")
    page.keyboard.insert_text(text)
    settle(page)


def block(page, name):
    return page.locator("#drawing .block").filter(has_text=re.compile(f"^{re.escape(name)}$"))


def point_at_wire(page, name):
    x, y = page.locator(f'[data-wire="{name}"]').first.evaluate("""path => {
        const point = path.getPointAtLength(path.getTotalLength() / 2).matrixTransform(path.getScreenCTM());
        return [point.x, point.y];
    }""")
    page.mouse.move(x, y)
    return x, y


def value_of(page, name):
    point_at_wire(page, name)
    expect(page.locator("#pointed")).to_contain_text(f"Wire {name} = ")
    return float(page.text_content("#pointed").partition(" = ")[2].replace("−", "-"))


def test_typing_a_gain_that_makes_the_loop_unstable_turns_it_red(page):
    assert page.locator(RED).count() == 0
    block(page, "kept").click()
    expect(page.locator(".cm-activeLine")).to_contain_text("kept: {type: gain")
    page.keyboard.press("End")
    page.keyboard.press("ArrowLeft")
    page.keyboard.type(" * 3")
    expect(page.locator("#verdict")).to_have_text("Unstable")
    expect(page.locator("#poles")).to_have_attribute("aria-label", "Poles: 1.5")
    expect(block(page, "kept")).to_have_attribute("stroke", "#c4161c")


@pytest.mark.slow
def test_an_error_is_shown_at_its_line_and_the_drawing_stays_until_it_is_mended(page):
    drawn = page.locator("#drawing .block").count()
    retype(page, LOOP.replace("in: total", "in: totl"))
    expect(page.locator("#error")).to_contain_text("Did you mean 'total'?")
    expect(page.locator(".cm-line.wrong")).to_contain_text("in: totl")
    expect(page.locator("#stale")).to_be_visible()
    assert page.locator("#drawing .block").count() == drawn > 0
    page.click("#error")
    for key in ("End", "ArrowLeft", "ArrowLeft", "a"):
        page.keyboard.press(key)
    for gone in ("#error", ".cm-line.wrong", "#stale"):
        expect(page.locator(gone)).to_be_hidden()


@pytest.mark.slow
def test_a_slider_moves_the_poles_and_the_values_and_then_writes_its_number(page):
    for _ in range(2):
        page.click("#step")
    box = page.get_by_role("slider", name="K").bounding_box()
    page.mouse.move(box["x"] + 0.62 * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"], box["y"] + box["height"] / 2, steps=5)
    expect(page.locator("#poles")).to_have_attribute("aria-label", "Poles: 2")
    expect(page.locator('[data-value-of="total"]')).to_have_text("3")
    assert text_of(page) == LOOP
    page.mouse.up()
    expect(page.locator(".cm-content")).to_contain_text("K: 2  # the share")
    expect(page.get_by_role("slider", name="K")).to_have_attribute("max", "8")
    page.click(".cm-content")
    page.keyboard.press("Control+z")
    expect(page.get_by_role("slider", name="K")).to_have_value("0.5")
    expect(page.locator("#verdict")).to_have_text("Stable")


@pytest.mark.slow
def test_the_lag_and_the_model_change_the_ladder_whose_wires_are_those_of_a_simulation(page):
    retype(page, (FOLDER / "innovation_ladder.yaml").read_text(encoding="utf-8"))
    page.get_by_role("slider", name="lag").press("ArrowRight")
    expect(block(page, "ladder[4].update")).to_be_visible()
    expect(page.locator(".cm-content")).to_contain_text("params: {lag: 4}")
    page.select_option("#model", "level")
    page.select_option("#source", label="Ramp")
    model = lf.models.level(measurement_std=1, process_std=1).replace(P0=1e6)
    wires = ["filter.innovation", "ladder[2].improved"]
    simulation = lf.Simulation(lf.load("innovation_ladder", model=model, lag=4), probes=wires)
    for k in range(4):
        page.keyboard.press("Control+.")
        expected = simulation.step(z=k)
        expect(page.locator("#clock")).to_have_text(f"k = {k}")
        for wire in wires:
            assert value_of(page, wire) == pytest.approx(expected[wire].item(), rel=1e-9)
    page.mouse.click(*point_at_wire(page, wires[0]))
    expect(page.locator("#traces")).to_contain_text(wires[0])
    page.get_by_role("slider", name="R", exact=True).press("ArrowRight")
    page.get_by_role("button", name="Not saved").click()
    expect(page.get_by_role("slider", name="R", exact=True)).to_have_value("1")


@pytest.mark.slow
def test_run_pause_reset_and_the_end_of_a_file(page):
    page.click("#run")
    expect(page.locator("#clock")).to_have_text(re.compile(r"k = \d\d"))
    page.click("#run")
    settle(page)
    paused = page.text_content("#clock")
    page.wait_for_timeout(300)
    assert page.text_content("#clock") == paused
    page.click("#reset")
    expect(page.locator("#clock")).to_have_text("Ready")
    page.select_option("#source", label="log.csv")
    page.click("#run")
    expect(page.locator("#halted")).to_have_text("The record ends here.")
    expect(page.locator("#run")).to_have_text("Run")
    assert (page.text_content("#clock"), value_of(page, "z")) == ("k = 2", 5)
    page.get_by_label("z from").select_option("t")
    expect(page.locator('[data-value-of="total"]')).to_have_text("2.5")
    assert page.text_content("#halted") == "The record ends here."


@pytest.mark.slow
def test_the_precision_is_that_of_the_simulation(page):
    retype(page, LOOP.replace("0.5", "0.1"))
    page.select_option("#precision", "float")
    page.click("#step")
    page.click("#step")
    expect(page.locator("#clock")).to_have_text("k = 1")
    assert value_of(page, "total") == pytest.approx(float(np.float32(1) + np.float32(0.1)), rel=1e-9)
    page.select_option("#precision", "fixed16")
    settle(page)
    total = value_of(page, "total")
    assert total == pytest.approx(1.1, abs=2e-3)
    assert total * 2**15 == pytest.approx(round(total * 2**15), abs=1e-4)


@pytest.mark.slow
def test_a_block_is_added_and_the_file_saved_and_reloaded_by_keyboard(page, server):
    page.keyboard.press("Control+k")
    page.keyboard.type("del")
    expect(page.locator("#about")).to_contain_text("steps")
    page.keyboard.press("Enter")
    expect(block(page, "delay1")).to_be_visible()
    expect(page.locator("#saved")).to_have_text("Unsaved")
    page.keyboard.press("Control+s")
    expect(page.locator("#saved")).to_have_text("Saved")
    saved = LOOP.replace("outputs:", "  delay1: {type: delay, in: kept}\noutputs:")
    assert server.path.read_text() == saved
    page.reload()
    expect(block(page, "delay1")).to_be_visible()
    assert text_of(page) == saved
    page.focus("#drawing")
    for _ in range(20):
        page.keyboard.press("ArrowRight")
        if page.text_content("#pointed") == "Wire before":
            page.keyboard.press("Enter")
            break
    expect(page.locator("#traces")).to_contain_text("before")


@pytest.mark.slow
def test_downloads(page, server):
    diagram = lf.load(server.path)
    lf.render(diagram, tikz := server.path.parent.parent / "expected.tex")
    for label, name, expected in (
        ("SVG", "leak.svg", lf.render(diagram)),
        ("TikZ", "leak.tex", tikz.read_text(encoding="utf-8")),
        ("C", "leak.h", lf.export_c(diagram)),
    ):
        with page.expect_download() as started:
            page.get_by_role("button", name=label, exact=True).click()
        assert (started.value.suggested_filename, started.value.path().read_text(encoding="utf-8")) == (name, expected)
    retype(page, LOOP.replace("0.5", "1.5"))
    page.get_by_role("button", name="C", exact=True).click()
    expect(page.locator("#notice")).to_contain_text("unstable")


@pytest.mark.slow
def test_a_change_on_disk_is_picked_up_and_a_clash_is_put_to_the_user(page, server):
    server.path.write_text(LOOP.replace("0.5", "1.5"))
    expect(page.locator("#verdict")).to_have_text("Unstable")
    for button, winner in (("#take-theirs", "theirs"), ("#keep-mine", "mine")):
        retype(page, f"# mine {button}\n{LOOP}")
        server.path.write_text(f"# theirs {button}\n{LOOP}")
        page.keyboard.press("Control+s")
        expect(page.locator("#conflict")).to_be_visible()
        assert (text_of(page)[:6], server.path.read_text()[:8]) == ("# mine", "# theirs")
        page.click(button)
        expect(page.locator("#saved")).to_have_text("Saved")
        assert text_of(page) == server.path.read_text() == f"# {winner} {button}\n{LOOP}"


@pytest.mark.slow
def test_a_lost_connection_and_a_reload_lose_no_typing(page, server):
    typed = LOOP.replace("0.5", "1.5")
    page.context.set_offline(True)
    retype(page, typed)
    page.keyboard.press("Control+s")
    expect(page.locator("#offline")).to_be_visible()
    assert server.path.read_text() == LOOP
    page.context.set_offline(False)
    expect(page.locator("#verdict")).to_have_text("Unstable")
    expect(page.locator("#offline")).to_be_hidden()
    page.reload()
    expect(page.locator("#notice")).to_contain_text("restored")
    assert (text_of(page), page.text_content("#saved")) == (typed, "Unsaved")


@pytest.mark.slow
def test_a_runaway_leaves_the_page_alive_and_can_be_stopped(page, server):
    def for_ever(route):
        route.continue_(post_data=route.request.post_data_json | {"steps": 10**15})

    page.route("**/api/simulate", for_ever, times=1)
    page.click("#step")
    expect(page.locator("#stop")).to_be_visible()
    page.click(".cm-content")
    page.keyboard.press("Control+End")
    page.keyboard.type("# still here")
    page.keyboard.press("Control+s")
    expect(page.locator("#saved")).to_have_text("Saved")
    assert server.path.read_text().endswith("# still here")
    page.click("#stop")
    expect(page.locator("#halted")).to_have_text("Stopped.")
    page.click("#step")
    expect(page.locator("#clock")).to_have_text("k = 0")


@pytest.mark.slow
def test_titles_labels_names_and_errors_stay_text(page):
    markup = "<img src=x onerror=alert(1)><script>alert(1)</script>"
    text = LOOP.replace("Leak", f'"{markup}"').replace("gain: K", f'gain: K, label: "{markup}"')
    text = text.replace("{x: total}", f'{{"{markup}": total}}').replace("params:", f'params:\n  "{markup}": 0.5')
    retype(page, text.replace("before", f'"{markup}"'.replace("1", "2")))
    for place in ("#drawing", "#sliders", "#traces"):
        expect(page.locator(place)).to_contain_text(markup)
    page.hover("#scope")
    retype(page, text + f'requires: [{{that: K > 1, otherwise: "{markup}"}}]')
    expect(page.locator("#error")).to_contain_text(markup)
    assert page.locator("main img, main script").count() == 0
