"""Take the picture of the editor again: python docs/screenshot.py. It needs the test extra, and chromium."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

DOCS = Path(__file__).parent
sys.path.append(str(DOCS.parent / "tests"))

from editing import chromium, serving  # noqa: E402

with TemporaryDirectory() as folder, serving(Path(folder, "_"), "innovation_ladder") as server, chromium() as browser:
    page = browser.new_page(viewport={"width": 1366, "height": 700})
    page.goto(server.address)
    page.wait_for_selector("#traces button")
    page.click("#save")
    for _ in range(70):
        page.keyboard.press("Control+.")
    page.get_by_text("k = 69").wait_for()
    page.screenshot(path=DOCS / "images" / "editor.png")
