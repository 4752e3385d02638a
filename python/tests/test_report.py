"""The report, as headless Chromium shows it."""

import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest

HOSTILE = "<img src=x onerror=\"document.title='hacked'\">'&"

# Runs in a page that holds the report in a frame, and writes what it finds to its own body.
PROBE = """<iframe width="1200" height="900" src="report.html" onload="
    const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
    document.body.textContent = encodeURIComponent(JSON.stringify({
        gini: page.querySelector('#gini').textContent,
        groups: all('#groups tr').slice(1).map(row => [...row.cells].map(cell => cell.textContent)),
        factors: all('#factors tr').slice(1).map(row => row.cells[0].textContent),
        charts: all('svg').map(chart => chart.getBoundingClientRect().width),
        active: all('script, img, link, iframe, object, [src], [href]:not([href^=\\'#\\'])').length,
        overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
    }))"></iframe>"""


def in_chromium(folder):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("chromium is not on PATH")
    (folder / "probe.html").write_text(PROBE)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={folder}/profile",
    ]
    done = subprocess.run(
        [*command, (folder / "probe.html").as_uri()],
        capture_output=True,
        check=True,
        text=True,
        timeout=120,
    )
    return json.loads(unquote(re.search("<body>(.*)</body>", done.stdout, re.S)[1]))


def test_the_report_shows_the_functions_numbers_and_users_text_as_text(
    creditsql, value, loans, tmp_path
):
    table = loans[["pd", "leverage", "month"]].assign(
        STATUS=loans.bad.map({True: "bad", False: "good"})
    )
    table[HOSTILE] = loans.segment + HOSTILE
    table["Period"] = loans.vintage + HOSTILE
    table.to_parquet(tmp_path / "book.parquet")
    flags = ["--bad", "status = 'bad'", "--score", "pd", "--higher", "riskier", "--by", "period"]
    subprocess.run(
        [creditsql, "report", "book.parquet", *flags, "-o", "report.html"], cwd=tmp_path, check=True
    )
    page = in_chromium(tmp_path)

    gini = "gini(pd, bad, 'higher=riskier')"
    assert page["gini"] == f"{value(f'SELECT {gini} FROM loans'):.3f}"
    psi = "stability_index(pd, vintage > '2025')['psi'] FROM loans"
    psi += " WHERE vintage IN ('2024-H1', '2025-H2')"
    last_gini = value(f"SELECT {gini} FROM loans WHERE vintage = '2025-H2'")
    last = page["groups"][3]
    assert (last[1], last[4], last[6]) == (
        "2025-H2" + HOSTILE,
        f"{last_gini:.3f}",
        f"{value(f'SELECT {psi}'):.3f}",
    )
    assert page["factors"] == ["leverage", HOSTILE, "month"]
    # Three for the score, two by period, two bad rates and one straightened factor.
    assert len(page["charts"]) == 8
    assert min(page["charts"]) > 200
    assert (page["active"], page["overflows"]) == (0, False)
