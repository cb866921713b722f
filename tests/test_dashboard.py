"""Drives the dashboard in Chromium. Any error on the console fails the test."""

import base64
import os
import re
import shutil
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

MATRIX = "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 2\n2 1 1\n2 2 4\n"
MARKUP = '<img src=x onerror="window.hacked=1"><b>&amp;%{x}</b>'
SMALL = {"kind": "linear", "matrix": {"generator": "poisson", "size": [40, 40]}}
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "install Chromium, or name it in CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--enable-unsafe-swiftshader"])


@pytest.fixture
def page(browser, server):
    """`page.tolerated` matches the errors that a test brings about on purpose."""
    context = browser.new_context(base_url=server.url, viewport={"width": 1280, "height": 900})
    context.set_default_timeout(60_000)
    page, errors = context.new_page(), []
    page.tolerated = "^$"
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(f"{error.message} {error.stack}"))
    page.on("request", lambda sent: sent.url.startswith((server.url, "data:", "blob:")) or errors.append(sent.url))
    yield page
    context.close()
    assert [error for error in errors if not re.search(page.tolerated, error)] == []


def plotted(page, figure, condition, argument=None):
    """Waits until `condition` holds of the figure's first `trace`, and returns its value."""
    read = f"(element, argument) => {{ const trace = element.data?.[0]; return trace && ({condition}); }}"
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        if value := page.get_by_role("figure", name=figure).evaluate(read, argument):
            return value
        page.wait_for_timeout(50)
    raise AssertionError(f"{figure} never had {condition}")


def keeps_growing(page):
    reach = plotted(page, "Residuals", "trace.x.at(-1)")
    plotted(page, "Residuals", "trace.x.at(-1) > argument", reach)


def state(page):
    return page.locator(".title .badge")


def drop(page, files):
    make = """files => {
        const transfer = new DataTransfer();
        for (const [name, text] of Object.entries(files)) transfer.items.add(new File([text], name));
        return transfer;
    }"""
    page.dispatch_event("main", "drop", {"dataTransfer": page.evaluate_handle(make, files)})


def test_a_newcomer_runs_a_variant_of_the_cavity_and_cancels_another_job(page, server, tmp_path):
    other = server.submit_endless("Another job")
    page.goto("/")
    page.get_by_role("main").get_by_role("link", name="New job").click()
    page.get_by_role("link").filter(has=page.get_by_text("flow/cavity", exact=True)).click()
    editor = page.get_by_role("textbox", name="Case")
    expect(page.locator(".verdict")).to_contain_text("Valid")
    editor.fill(editor.input_value().replace("viscosity = 1e-2", "viscosity = 5e-3").replace("20.0", "60.0"))
    page.get_by_role("button", name="Run").click()

    keeps_growing(page)
    plotted(page, "Field", "trace.type === 'heatmap' && trace.zmax > 0.5")
    expect(state(page)).to_contain_text("Finished")
    expect(page.get_by_role("region", name="Effective case")).to_contain_text("0.005")
    expect(page.get_by_role("region", name="Field")).to_contain_text("t = 60")
    with page.expect_download() as download:
        page.get_by_role("link", name="fields.vtr", exact=True).click()
    assert b"VTKFile" in download.value.path().read_bytes()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download all").click()
    with zipfile.ZipFile(download.value.path()) as archive:
        assert archive.testzip() is None and any(name.endswith("/result.json") for name in archive.namelist())

    # The view is in the link.
    page.get_by_label("Variable").select_option("vorticity")
    page.get_by_role("slider", name="Time").press("Home")
    page.reload()
    expect(page.get_by_label("Variable")).to_have_value("vorticity")
    expect(page.get_by_role("region", name="Field")).to_contain_text("t = 0")

    page.get_by_role("link", name="Jobs", exact=True).click()
    page.get_by_role("link", name="Another job").click()
    page.get_by_role("button", name="Cancel").click()
    expect(state(page)).to_contain_text("Cancelled")
    assert other.refresh().state == "cancelled"


def test_the_editor_marks_the_line_and_lists_the_keys(page):
    page.tolerated = "status of 422"
    page.goto("/#/edit?example=flow/cavity")
    editor = page.get_by_role("textbox", name="Case")
    editor.fill(editor.input_value().replace("viscosity", "viscosty"))
    expect(page.locator(".verdict")).to_contain_text("did you mean viscosity?")
    expect(page.locator(".faulty")).to_have_text("fluid = { viscosty = 1e-2 }")
    page.get_by_role("button", name="Line 5").click()
    editor.press("ArrowLeft")
    of_heat = ["diffusivity", "heat_capacity", "buoyancy", "reference_temperature", "heat_source"]
    expect(page.locator(".keys dt code")).to_have_text(["viscosity", "density", "force", *of_heat])
    page.reload()
    expect(page.locator(".faulty")).to_have_count(1)
    page.get_by_role("button", name="Reset").click()
    expect(page.locator(".verdict")).to_contain_text("12\u202f288 unknowns")
    editor.press("Control+Enter")
    expect(page.get_by_role("region", name="Expectations").get_by_text("Met")).to_have_count(4)


def test_a_dropped_matrix_is_solved_and_can_be_run_again_without_it(page, server):
    page.goto("/")
    expect(page.get_by_text("No jobs yet")).to_be_visible()
    drop(page, {"mine.mtx": MATRIX})
    expect(state(page)).to_contain_text("Converged")
    page.get_by_role("link", name="Edit and run again").click()
    editor = page.get_by_role("textbox", name="Case")
    editor.fill(editor.input_value() + "rhs.value = 8\n")
    page.get_by_role("button", name="Run").click()
    expect(state(page)).to_contain_text("Converged")
    assert next(server.client.jobs()).summary["solution_max"] == pytest.approx(4)

    page.goto("/#/new")
    drop(page, {"a.mtx": MATRIX, "case.toml": "kind = 'linear'\nmatrix.file = 'data/a.mtx'"})
    expect(page.locator(".verdict")).to_contain_text("2 unknowns")


def test_the_list_tells_states_apart_and_filters_pages_and_compares(page, server):
    for number in range(25):
        server.client.submit(SMALL | {"name": f"good {number}"}).wait()
    server.client.submit(SMALL | {"name": "short", "solver": {"max_iterations": 2}}).wait(check=False)
    waiting = [server.submit_endless(f"long {number}") for number in range(3)][2]
    page.goto("/")
    rows = page.get_by_role("listitem")
    expect(rows.first).to_contain_text("Number 1 in the queue")
    expect(rows.nth(1)).to_contain_text("left")
    expect(rows.nth(3).locator(".badge.failed")).to_contain_text("Not converged")
    expect(page.locator(".gauges")).to_contain_text("2 of 2")
    waiting.cancel()
    expect(rows.first).to_contain_text("Cancelled")

    page.get_by_label("Compare short").check()
    page.get_by_role("link", name="Older").click()
    expect(rows).to_have_count(4)
    page.get_by_label("State").select_option("failed")
    expect(rows).to_have_count(1)
    page.get_by_label("Compare short").check()
    page.get_by_label("State").select_option("")
    page.get_by_label("Search").fill("good 7")
    page.get_by_label("Compare good 7").check()
    expect(rows).to_have_count(1)
    page.get_by_role("link", name="Compare 2").click()
    differences = page.get_by_role("region", name="Differences between the cases")
    expect(differences.locator("tbody tr")).to_have_text([re.compile("^solver.max_iterations2")])
    expect(page.locator(".legendtext")).to_have_text(["A: short (not converged)", "B: good 7"])
    page.get_by_label("Against").select_option("seconds")
    plotted(page, "Histories", "trace.x.length === 3 && trace.x.every((seconds) => seconds > 0 && seconds % 1)")


def test_markup_stays_text_everywhere(page, server):
    page.tolerated = "status of 422"
    name = "<img src=x onerror=window.hacked=1>.mtx"
    case = {"kind": "linear", "name": MARKUP, "matrix": {"file": name}}
    job = server.client.submit(case, files={name: MATRIX.encode(), "<b>spare": b""}).wait(check=False)
    other = server.client.submit(SMALL | {"sweep": {"name": [MARKUP], "rhs.value": [1, 2]}}).sweep().wait()
    for address, text in [
        (f"/#/sweeps/{other.id}", MARKUP),
        ("/", MARKUP),
        (f"/#/jobs/{job.id}", "`<b>spare` was sent"),
        (f"/#/edit?job={job.id}", name),
        (f"/#/compare?jobs={job.id},{other.id}", MARKUP),
    ]:
        page.goto(address)
        expect(page.get_by_role("main")).to_contain_text(text)
        assert page.locator("main b, main img[src=x]").count() == 0
    expect(page.locator(".legendtext").first).to_have_text(f"A: {MARKUP}")
    page.locator(".scatterlayer .point").first.hover(force=True)
    expect(page.locator(".hoverlayer")).to_contain_text(MARKUP)
    drop(page, {name: "broken"})
    expect(page.locator("#toast")).to_contain_text(f"{name}, line 1")
    assert page.evaluate("window.hacked") is None


def test_signing_in_opens_the_page_that_was_asked_for(page, server):
    page.tolerated = "status of 401|WebSocket connection"
    token, addresses = server.user("add", "ben"), []
    server.sign_in("ada")
    job = server.submit_endless("Ada's job")
    page.on("request", lambda sent: addresses.append(sent.url))
    page.on("websocket", lambda socket: addresses.append(socket.url))
    page.goto(f"/#/jobs/{job.id}")
    for typed, refusal in [("wrong", "not valid"), ("tökén", "not a token"), (f" {token} ", None)]:
        page.get_by_label("Token").fill(typed)
        page.keyboard.press("Enter")
        if refusal:
            expect(page.get_by_role("main").get_by_role("alert")).to_contain_text(refusal)
    keeps_growing(page)
    expect(page.locator(".heading .actions > *")).to_have_text(["Edit and run again"])
    page.reload()
    keeps_growing(page)
    assert any(address.startswith("ws:") for address in addresses)
    assert token not in str(addresses) + page.evaluate(
        "document.cookie + JSON.stringify([localStorage, sessionStorage])"
    )

    page.get_by_role("link", name="Jobs", exact=True).click()
    page.get_by_label("Owner").select_option("ben")
    expect(page.get_by_text("No job matches")).to_be_visible()
    token = server.user("rotate", "ben")
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    assert page.context.cookies() == []


def test_a_sweep_has_a_plot_a_table_and_buttons_for_all_its_jobs(page, server):
    blocking = [server.submit_endless() for _ in range(2)]
    page.goto("/#/edit")
    page.get_by_role("textbox", name="Case").fill(
        "kind = 'poisson'\ngrid.cells = [8]\nequation.source = 'pi^2*sin(pi*x)'\nexact.value = 'sin(pi*x)'\n"
        "expect = [{ quantity = 'error_l2', max = 0.01 }]\nsweep.grid.cells = [[4], [16], [32], [64]]"
    )
    expect(page.locator(".verdict")).to_contain_text("a sweep of 4 jobs")
    page.get_by_role("button", name="Run").click()
    page.get_by_role("button", name="Cancel all").click()
    expect(page.locator(".facts")).to_contain_text("4 cancelled")
    for job in blocking:
        job.cancel()
    page.get_by_role("button", name="Run the cancelled again").click()
    expect(page.locator(".facts")).to_contain_text("1 failed, 3 succeeded")
    orders = page.get_by_role("region", name="Convergence")
    expect(orders.get_by_role("row").filter(has_text="error_l2")).to_contain_text("2.00")
    page.get_by_label("Quantity").select_option("error_l2")
    plotted(page, "Sweep", "trace.x.length === 3 && Math.abs(trace.y[0] / trace.y[1] - 4) < 0.02")
    expect(page.locator(".legendtext")).to_have_text(["did not succeed"])
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 5
    page.get_by_role("region", name="Runs").get_by_role("link").first.click()
    expect(page.get_by_role("link", name="run 1 of a sweep of 4")).to_be_visible()


def test_a_finished_flow_runs_longer_from_its_checkpoint(page, server):
    job = server.client.submit("flow/cavity", {"grid.cells": [16, 16], "time.end": 2, "expect": None}).wait()
    page.goto(f"/#/jobs/{job.id}")
    page.on("dialog", lambda dialog: dialog.accept("5"))
    page.get_by_role("button", name="Run longer").click()
    expect(page.get_by_role("region", name="Log")).to_contain_text("Resuming from")
    plotted(page, "Monitored quantity", "trace.x[0] === 0 && trace.x.at(-1) === 5")


def test_the_page_recovers_from_a_restart(page, server):
    page.tolerated = "ERR_CONNECTION|ERR_EMPTY|WebSocket connection"
    page.goto(f"/#/jobs/{server.submit_endless().id}")
    keeps_growing(page)
    server.kill()
    expect(page.get_by_role("alert")).to_be_visible()
    server.start()
    expect(page.get_by_role("alert")).to_be_hidden()
    keeps_growing(page)
    keeps_growing(page)


def test_the_page_polls_when_websockets_are_blocked(page, server):
    page.tolerated = "WebSocket connection"
    refused = "class extends WebSocket { constructor(url) { super(url.replace('/stream', '/blocked')); } }"
    page.add_init_script(f"window.WebSocket = {refused}")
    job = server.submit_endless()
    with page.expect_request(re.compile("wait=25")):
        page.goto(f"/#/jobs/{job.id}")
    keeps_growing(page)
    job.cancel()
    expect(state(page)).to_contain_text("Cancelled")


def test_a_3d_field_has_slices_and_surfaces_that_turn(page, server):
    case = {
        "kind": "poisson",
        "grid": {"cells": [12, 14, 16]},
        "boundary": {
            f"{axis}_{side}": {"type": "dirichlet", "value": "x + 2*y + 4*z"}
            for axis in "xyz"
            for side in ("min", "max")
        },
    }
    page.goto(f"/#/jobs/{server.client.submit(case).wait().id}")
    page.get_by_label("Across").select_option("x")
    page.get_by_role("slider", name="Position").press("Home")
    corner = plotted(page, "Field", "trace.x.length === 14 && trace.z[0][0] < 0.3 && trace.z[15][0]")
    assert corner == pytest.approx(0.5 / 12 + 2 * 0.5 / 14 + 4 * 15.5 / 16, abs=1e-5)
    page.get_by_role("slider", name="Position").fill("50")
    page.get_by_label("View").select_option("Cutaway")
    plotted(page, "Field", "trace.type === 'mesh3d'")
    page.get_by_label("View").select_option("Isosurface")
    plotted(page, "Field", "trace.x.every((x, i) => Math.abs(x + 2 * trace.y[i] + 4 * trace.z[i] - 3.5) < 1e-4)")

    figure = page.get_by_role("figure", name="Field")
    turned = "Math.abs(element._fullLayout.scene._scene.getCamera().eye.y - 1.45) > 0.1"
    # The trace is there before the scene is, and until then a drag turns nothing.
    for _ in range(10):
        figure.hover(position={"x": 200, "y": 200})
        box = figure.bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + 300, box["y"] + 200, steps=5)
        page.wait_for_timeout(500)
        page.mouse.up()
        if figure.evaluate(f"(element) => {turned}"):
            break
    plotted(page, "Field", turned)
    page.get_by_role("slider", name="Position").fill("70")
    plotted(page, "Field", f"trace.intensity[0] > 4 && {turned}")


def test_a_frame_may_be_a_surface_of_triangles(page, server):
    def packed(values, kind):
        return base64.b64encode(np.array(values, dtype=kind).tobytes()).decode()

    surface = {
        "points": packed([0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1], "<f4"),
        "triangles": packed([0, 1, 2, 0, 1, 3], "<u4"),
        "values": [packed([1, 2, 3, np.nan], "<f4")],
    }
    frame = {"variables": [{"name": MARKUP, "signed": False, "min": 1, "max": 3}], "surface": surface}
    page.route("**/frames/*", lambda route: route.fulfill(json=frame))
    page.goto(f"/#/jobs/{server.client.submit({'kind': 'poisson', 'grid': {'cells': [8]}}).wait().id}")
    assert plotted(page, "Field", "[trace.type, trace.i.length, trace.cmax]") == ["mesh3d", 1, 3]


def test_a_shell_is_shown_deformed_and_against_its_load(page, server):
    job = server.client.submit("shell/cantilever").wait()
    page.goto(f"/#/jobs/{job.id}?quantity=tip_displacement_z")
    assert plotted(page, "Field", "trace.type === 'mesh3d' && Math.max(...trace.z)") == pytest.approx(6.698, rel=0.01)
    curve = "trace.x.at(-1) === 1 && [element.layout.xaxis.title.text, trace.y.at(-1)]"
    assert plotted(page, "Monitored quantity", curve) == ["load factor", pytest.approx(6.698, rel=0.01)]
    assert plotted(page, "Residuals", "element.layout.xaxis.title.text") == "iteration"
    page.get_by_role("slider", name="Time").press("Home")
    plotted(page, "Field", "Math.max(...trace.z) === 0 && element.layout.scene.zaxis.range[1] > 6.6")
    expect(page.get_by_text("load factor = 0")).to_be_visible()


def test_a_dropped_deck_runs_with_its_includes(page, server):
    gallery = Path(__file__).parent.parent / "examples/reservoir"
    deck = (gallery / "ANTICLINE.DATA").read_text().replace("ANTICLINE.GRDECL", "include/GRID.DATA")
    page.goto("/#/")
    page.wait_for_selector("main *")
    drop(page, {"GRID.DATA": (gallery / "ANTICLINE.GRDECL").read_text(), "DOME.DATA": deck})
    page.wait_for_selector(".verdict .succeeded")
    page.get_by_role("button", name="Run").click()
    expect(state(page)).to_contain_text("Finished")
    assert plotted(page, "Field", "trace.type") == "mesh3d"
    assert plotted(page, "Monitored quantity", "trace.x.at(-1) > 1800 && trace.x.at(-1)") == 1804
    expect(page.get_by_role("button", name="Run longer")).to_have_count(0)


def test_no_page_is_wider_than_a_phone(page, server):
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    job = server.client.submit("flow/decaying-vortex", {"name": "x" * 200}).wait()
    sweep = server.client.submit(SMALL | {"sweep": {"rhs.value": [1, 2], "name": ["x" * 200]}}).sweep().wait()
    for address, sign in [
        (f"sweeps/{sweep.id}", ".scatterlayer .point"),
        ("", ".jobs li"),
        ("new", ".tile"),
        ("edit?example=flow/cavity", ".verdict .succeeded"),
        (f"jobs/{job.id}", ".heatmaplayer image"),
        (f"compare?jobs={job.id}", ".legendtext"),
    ]:
        page.goto(f"/#/{address}")
        page.wait_for_selector(sign)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, address
    page.get_by_role("button", name="Switch to the light theme").click()
    plotted(page, "Histories", "element.layout.paper_bgcolor === '#ffffff'")
