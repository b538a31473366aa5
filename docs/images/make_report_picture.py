"""Remake report.png from the demo's report. It needs the dev extra, and Chromium on the PATH.

python docs/images/make_report_picture.py
"""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

# The findings, and the first analysis's estimates.
EXCERPT = """
    body { padding: 1.2rem 1.5rem 0; }
    h2 { margin-top: 1rem; }
    nav, h2 span, .warnings, .aside, section:not(#findings, #estimates),
    #estimates > p:first-of-type, #estimates > .table ~ *, .findings > :nth-child(n + 5) {
        display: none;
    }
    h3 { margin-top: 0; }
"""
COLOURS = 128


def main():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        subprocess.run([sys.executable, "-m", "linkfit", "demo", folder, "--direct"], check=True)
        report = Path(folder, "linkfit-output/study/latest/report.html")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 896, "height": 100}, device_scale_factor=1.5)
        tab.goto(report.as_uri())
        tab.add_style_tag(content=EXCERPT)
        picture = Image.open(io.BytesIO(tab.screenshot(full_page=True)))
    picture.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(
        Path(__file__).with_name("report.png"), optimize=True
    )


if __name__ == "__main__":
    main()
