"""The `muss` command. Each file's `command` imports what it needs when it runs, so that help is instant."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer

from muss_rag.errors import MUSSError

__all__ = ["main"]

COMMANDS = ("demo", "index", "search", "info", "select", "compare", "tune")
EVALUATIONS = ("retrieval", "qa", "candidates")
INTERRUPTED = 130
# Typer does not export it, and takes it from click in some versions and from its own copy in others.
UsageError: Any = typer.BadParameter.__base__


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. What goes wrong becomes one line on standard error."""
    if arguments is None:
        # The process is ours. Most of its objects come from imports, and hold no garbage to look for.
        gc.set_threshold(10_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    # Silences transformers' bar for loading weights. The hub decides for itself, so downloads keep theirs.
    os.environ.setdefault("TQDM_DISABLE", "1")
    try:
        with _warnings_as_lines():
            status = typer.main.get_command(_app()).main(arguments, "muss", standalone_mode=False)
        sys.stdout.flush()
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except UsageError as error:
        command = error.ctx.command_path if error.ctx else "muss"
        _report("error", f"{error.format_message().rstrip('.')}. See '{command} --help'.")
        return 2
    except (MUSSError, OSError, MemoryError) as error:
        _report("error", str(error) or "There is not enough memory.")
        return 1
    if status == INTERRUPTED:
        _report("muss", "interrupted")
    return status if isinstance(status, int) else 0


def _report(kind: str, message: object) -> None:
    from muss_rag.cli.display.console import note

    note(f"{kind}: {message}")


class _WarningLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.name.startswith("muss_rag"):
            _report("warning", record.getMessage())


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Ours go through `note`, as they quote users' text. Other libraries' logs repeat what our errors say."""
    handler = _WarningLines(logging.WARNING)
    logging.root.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            yield
    finally:
        logging.root.removeHandler(handler)


def _app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback(invoke_without_command=True)(_muss)
    evaluations = typer.Typer(rich_markup_mode=None)
    evaluations.callback(invoke_without_command=True)(_eval)
    app.add_typer(evaluations, name="eval")
    for group, prefix, names in ((app, "", COMMANDS), (evaluations, "eval_", EVALUATIONS)):
        for name in names:
            group.command(name)(import_module(f"{__name__}.commands.{prefix}{name}").command)
    return app


def _muss(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Find relevant passages that do not repeat each other. Start with 'muss demo'."""
    if version:
        from importlib import metadata

        typer.echo(f"muss {metadata.version('muss-rag')}")
        raise typer.Exit
    _help_if_bare(context)


def _eval(context: typer.Context) -> None:
    """Measure MUSS against other methods on your data."""
    _help_if_bare(context)


def _help_if_bare(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())
