"""The command line. To add a command, write a click command in this package and enter it in COMMANDS."""

import contextlib
import gc
import io
import logging
import os
import pkgutil
import sys
from collections.abc import Sequence

import click

from hpc_cgw import __version__
from hpc_cgw.errors import InputError

COMMANDS = {
    "example": "example:command",
    "check": "check:command",
    "search": "search:command",
    "background": "study:background",
    "campaign": "study:campaign",
    "limit": "study:limit",
    "uncertainty": "study:uncertainty",
    "merge": "study:merge",
    "report": "report:command",
    "simulate": "simulate:command",
    "convert": "convert:command",
}
_REQUESTS_FOR_HELP = [[*name, flag] for name in [(), *zip(COMMANDS)] for flag in ("-h", "--help")]


class _Commands(click.Group):
    """Imports only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        gc.disable()  # numba and scipy make many objects and no garbage, so never search them for it
        try:
            return pkgutil.resolve_name(f"{__name__}.{COMMANDS[cmd_name]}")
        finally:
            gc.freeze()
            gc.enable()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="hpc-cgw")
def _program() -> None:
    """Search pulsar timing array data for continuous gravitational waves.

    Every command runs alone or under mpirun or srun. Start with `hpc-cgw example`.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command on this rank, and return the exit status. With None, it is the program itself."""
    _ask_for_one_thread()
    from hpc_cgw import parallel  # which imports numpy

    given = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if given in [["--version"], *_REQUESTS_FOR_HELP]:  # these must work even where MPI does not
        _dispatch(given, rank=(parallel.launched() or (0, 1))[0])
        return 0
    return parallel.run_job(lambda: _dispatch(given, parallel.world().rank), exiting=arguments is None)


def _ask_for_one_thread() -> None:
    """A BLAS starts a thread for every core as it loads. Its own variable, if set, overrides these."""
    if "numpy" not in sys.modules and not os.environ.get("OMP_NUM_THREADS"):
        os.environ["OMP_NUM_THREADS"] = "1"
        os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")


def _dispatch(arguments: list[str], rank: int) -> None:
    logging.getLogger("hpc_cgw.kernels").disabled = rank != 0  # one notice of compiling is enough
    with contextlib.redirect_stdout(sys.stdout if rank == 0 else io.StringIO()):
        try:
            _program.main(arguments, prog_name="hpc-cgw", standalone_mode=False)
        except click.UsageError as error:
            path = error.ctx.command_path if error.ctx else "hpc-cgw"
            raise InputError(f"{error.format_message()} See `{path} --help`.") from None
