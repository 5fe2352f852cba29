"""Progress bars, on standard error or in a notebook cell."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

_SECONDS_BETWEEN_UPDATES = 0.15
_shown: ContextVar[bool] = ContextVar("progress_shown", default=False)


@contextmanager
def showing(shown: bool | None) -> Iterator[None]:
    token = _shown.set(_shown.get() if shown is None else bool(shown))
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def progress(
    description: str, total: int | None = None, lasting: bool = False
) -> Iterator[Callable[[], None]]:
    """A bar, and a function that advances it. Bars opened inside it stay hidden."""
    if not _shown.get():
        yield lambda: None
        return
    console = Console(stderr=True)
    bar = _notebook_bar if console.is_jupyter else _terminal_bar
    done, drawn_at = 0, time.monotonic()
    with bar(console, description, total, lasting) as draw, showing(False):

        def advance() -> None:
            nonlocal done, drawn_at
            done += 1
            if done == total or time.monotonic() - drawn_at > _SECONDS_BETWEEN_UPDATES:
                draw(done)
                drawn_at = time.monotonic()

        yield advance


@contextmanager
def _terminal_bar(
    console: Console, description: str, total: int | None, lasting: bool
) -> Iterator[Callable[[int], None]]:
    # No refresh thread: chains may fork while the bar is up.
    with Progress(
        *Progress.get_default_columns(),
        TimeElapsedColumn(),
        console=console,
        transient=not lasting,
        auto_refresh=False,
        redirect_stdout=False,
        disable=not (lasting or console.is_terminal),
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.update(task, completed=done, refresh=True)


@contextmanager
def _notebook_bar(
    console: Console, description: str, total: int | None, lasting: bool
) -> Iterator[Callable[[int], None]]:
    """Plain HTML, since rich's notebook bars need ipywidgets."""
    display = sys.modules["IPython.display"].display

    def bundle(done: int) -> dict[str, str]:
        filled = f' value="{done}" max="{total}"' if total else ""
        text = f"{description} {done}/{total}" if total else description
        return {"text/html": f"<progress{filled}></progress> {text}", "text/plain": text}

    handle = display(bundle(0), raw=True, display_id=True)
    try:
        yield lambda done: handle.update(bundle(done), raw=True)
    finally:
        if not lasting:
            handle.update({"text/plain": ""}, raw=True)
