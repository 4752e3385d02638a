"""The command at a terminal."""

import os

import pexpect

PROMPT = "creditsql> "


def test_a_sitting_at_the_prompt(creditsql, loans_path, tmp_path):
    def start():
        environment = {**os.environ, "HOME": str(tmp_path), "TERM": "xterm"}
        child = pexpect.spawn(
            creditsql, ["-t", f"loans={loans_path}"], env=environment, encoding="utf-8", timeout=60
        )
        child.expect_exact(PROMPT)
        return child

    def enter(keys, *shown):
        terminal.send(keys)
        for text in shown:
            terminal.expect_exact(text)

    terminal = start()
    enter("SELECT ';' AS mark,\r", "...> ")
    enter("count(utilis\t) + 1 AS n FROM loa\t;\r", "| ;    | 8001 |", PROMPT)
    enter("\\h lorenz_gi\t\r", "ranked by itself", PROMPT)
    enter("SELECT nothing;\r", "error: ", PROMPT)
    enter("SELECT sum(value % 7) FROM generate_series(1, 1000000000000);\r", "rows read")
    enter("\x03", "cancelled", PROMPT)
    enter("SELECT 6 * 7 AS answer;\r", "| 42 ", PROMPT)
    enter("\x04")
    terminal.expect(pexpect.EOF)
    assert terminal.wait() == 0

    terminal = start()
    enter("\x1b[A\r", "| 42 ", PROMPT)
    terminal.close()
