"""The report, as headless Chromium shows it."""

import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from scipy.stats import ks_2samp, mannwhitneyu

HOSTILE = "<img src=x onerror=\"document.title='hacked'\">'&"

# Runs in a page that holds the report in a frame, and writes what it finds to its own body.
PROBE = """<iframe width="1200" height="900" src="report.html" onload="
    const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
    document.body.textContent = encodeURIComponent(JSON.stringify({
        gini: page.querySelector('#gini').textContent,
        groups: all('#groups tr').slice(1).map(row => [...row.cells].map(cell => cell.textContent)),
        factors: all('#factors tr').slice(1).map(row => row.cells[0].textContent),
        charts: all('svg').map(chart => chart.getBoundingClientRect().width),
        tables: Object.fromEntries(all('table').map(table => [table.id,
            [...table.tBodies[0].rows].map(row => [...row.cells].map(cell => cell.textContent))])),
        names: all('svg .name').map(name => name.textContent),
        clipped: all('svg.bars text').filter(text => {
            const own = text.getBoundingClientRect();
            const chart = text.closest('svg').getBoundingClientRect();
            return own.left < chart.left - 1 || own.right > chart.right + 1;
        }).length + all('.scroll').filter(box => box.scrollWidth > box.clientWidth).length,
        text: page.body.textContent,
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
    assert (last[0], last[3], last[5]) == (
        "2025-H2" + HOSTILE,
        f"{last_gini:.3f}",
        f"{value(f'SELECT {psi}'):.3f}",
    )
    assert page["factors"] == ["leverage", HOSTILE, "month"]
    # Three for the score, one by period, two bad rates and one straightened factor.
    assert len(page["charts"]) == 7
    assert min(page["charts"]) > 200
    assert page["names"][3].startswith("2025-H2<img src")
    assert (page["active"], page["overflows"], page["clipped"]) == (0, False, 0)


def test_a_card_is_documented_with_the_numbers_of_other_libraries(creditsql, loans, tmp_path):
    book = loans[["bureau", "bad"]].assign(late=loans.vintage > "2025")
    book[HOSTILE] = loans.segment + HOSTILE
    book["zip"] = [f"z{row % 300:03}" for row in range(len(book))]
    book.to_parquet(tmp_path / "book.parquet")
    segments = sorted(set(book[HOSTILE]))
    odd, even = (" | ".join(f"z{code:03}" for code in range(first, 300, 2)) for first in (1, 0))
    rows = [("bureau", "< 600", 480), ("bureau", "[600, 700)", 510), ("bureau", ">= 700", 540)]
    rows += [("zip", odd, 0), ("zip", even, 3)]
    rows += [
        (HOSTILE, '"' + name.replace('"', '""') + '"', 5 * place)
        for place, name in enumerate(segments)
    ]
    pd.DataFrame(rows, columns=["factor", "bin", "points"]).to_parquet(tmp_path / "card.parquet")
    flags = ["--bad", "bad", "--card", "card.parquet", "--holdout", "late", "-o", "report.html"]
    subprocess.run([creditsql, "report", "book.parquet", *flags], cwd=tmp_path, check=True)
    page = in_chromium(tmp_path)

    # A missing value gets its factor's fewest points.
    score = 480 + 30 * (book.bureau >= 600) + 30 * (book.bureau >= 700)
    score += 3 * (np.arange(len(book)) % 2 == 0) + 5 * book[HOSTILE].map(segments.index)
    log_odds = -(score - 600) / 20 * np.log(2) - np.log(50)
    shown = {row[0]: row[1:] for row in page["tables"]["performance"]}
    for sample, picked in enumerate([~book.late, book.late]):
        bad, risk = book.bad[picked].astype(int), log_odds[picked]
        slope = sm.Logit(bad, sm.add_constant(risk.to_numpy())).fit(disp=0)
        bads, goods = risk[bad == 1], risk[bad == 0]
        auc = mannwhitneyu(bads, goods).statistic / len(bads) / len(goods)
        expected = {
            "Gini": f"{2 * auc - 1:.3f}",
            "KS": f"{ks_2samp(bads, goods).statistic:.3f}",
            "Level: bads over expected bads": f"{bad.sum() / expit(risk).sum():.3f}",
            "Slope": f"{slope.params.iloc[1]:.3f}",
            "Slope, 95% interval": "{:.3f} to {:.3f}".format(*slope.conf_int().iloc[1]),
        }
        assert {name: shown[name][sample] for name in expected} == expected

    assert sorted(row[0] for row in page["tables"]["card-factors"]) == [HOSTILE, "bureau", "zip"]
    assert any("<img src" in name for name in page["names"])
    assert "[600, 700)" in page["names"]
    # A long list of categories is short in its row, and whole below the table.
    assert all(len(row[0]) <= 72 for row in page["tables"]["points-2"])
    assert odd in page["text"]
    assert (page["active"], page["overflows"], page["clipped"]) == (0, False, 0)
