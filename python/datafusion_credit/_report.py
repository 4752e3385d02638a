"""`creditsql report`, as an object that a notebook shows."""

import html
import os
import tempfile
from pathlib import Path
from typing import Any

from . import _frames, _native, _spelling
from ._messages import Error, note


class Report:
    """One self-contained page, whose text is `html`."""

    __module__ = "datafusion_credit"

    def __init__(self, html: str) -> None:
        self.html = html

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page to a file."""
        Path(path).write_bytes(self.html.encode())

    def __repr__(self) -> str:
        return f"<Report of {len(self.html):,} characters: show it in a notebook, or save(path)>"

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and the notebook's apart. Without a base of its own, its
        # links would load the notebook.
        page = self.html.replace("<head>", '<head><base href="about:srcdoc">', 1)
        style = "width: 100%; height: 800px; border: 0; background: white"
        return (
            f'<iframe title="Report" sandbox style="{style}" srcdoc="{html.escape(page)}"></iframe>'
        )


def report(table: Any, /, bad: str, **flags: Any) -> Report:
    """Make the report of `creditsql report` on a frame, an Arrow table or a path.

    Each keyword is one of that command's flags, with `_` for `-`: `score="bureau"`,
    `exclude=["id", "name"]`, `memory_limit="2G"`. Where a flag takes a file it also takes a frame,
    and `card` a fitted `Scorecard`.

    Args:
        table: The loans.
        bad: A column or a condition that is true for a default.

    Raises:
        Error: If a flag is wrong, or the report cannot be made.
    """
    streams = []

    def served(name: str, frame: Any) -> str:
        streams.append((name, _frames.to_arrow(frame, "report").__arrow_c_stream__()))
        return f"frame://python/{name}"

    path = os.fspath(table) if _frames.is_path(table) else served("loans", table)
    given = {
        name: served(name, value) if _frames.is_frame(value) else value
        for name, value in {"bad": bad, **flags}.items()
    }
    arguments = [repr(path), *(f"{name}={value!r}" for name, value in given.items())]
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "report.html"
        _, notes, failure = _native.run_report(
            f"datafusion_credit.report({', '.join(arguments)})",
            [*_spelling.flags(given), f"--output={page}", "--", path],
            streams,
        )
        for message in notes:
            if not message.startswith("wrote "):
                note(message)
        if failure is not None:
            raise Error(failure)
        return Report(page.read_bytes().decode())
