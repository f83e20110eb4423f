"""Run a command on every rank, and end with one message and one exit status whichever ranks fail.

Ranks meet when they finish. If all come, the worst outcome is reported and MPI ends normally. A failed rank
whose peers do not come (they wait for it, or still compute) aborts the job, after an election among the
failed ranks so that only one of them speaks.
"""

import math
import os
import sys
import time
import traceback
from collections.abc import Callable
from typing import NamedTuple

from hpc_cgw.errors import InputError, Interrupted, NumericalError
from hpc_cgw.parallel.group import Group
from hpc_cgw.parallel.launch import launched, limit_threads, world
from hpc_cgw.parallel.mailbox import Mailbox
from hpc_cgw.parallel.signals import Stopped, deferred_stop, immediate_stop, stop_requested, when_deaf

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 75

_MEETING_SECONDS = {DONE: math.inf, INTERRUPTED: 10.0}  # for ranks that end together, and may be saving
_SUDDEN_SECONDS = 2.0  # for any others
_ELECTION_SECONDS = 0.5


class _Outcome(NamedTuple):
    status: int
    message: str = ""
    stop: Stopped | None = None  # its frames keep the buffers of any collective that it cut short


def run_job(command: Callable[[], object], exiting: bool = False) -> int:
    """Call `command` on this rank, and return the exit status, which is the same on every rank.

    InputError gives 2, Interrupted or a signal 75, and anything else 1. One rank prints the message on
    standard error, with a traceback only for an error that nobody foresaw.

    Say `exiting` if the process ends with that status. Launchers signal the other ranks once one has exited
    with any status but 0, and those must then still exit with theirs.
    """
    limit_threads()
    with deferred_stop(exiting):
        try:
            everyone = world().duplicate()  # its own communicator: a failure may leave others mid-collective
        except InputError as error:
            return _refuse_launch(error)
        if exiting:
            when_deaf(_leave)
        outcome = _attempt(command, everyone)
        patience = _SUDDEN_SECONDS if outcome.stop else _MEETING_SECONDS.get(outcome.status, _SUDDEN_SECONDS)
        if not everyone.barrier(patience):
            _abort(everyone, outcome)
        status = _conclude(everyone, outcome)
        if exiting and outcome.stop and everyone.size > 1:
            _silence_mpi()  # which notices the collectives that were cut short
        return status


def _attempt(command: Callable[[], object], everyone: Group) -> _Outcome:
    where = f" on rank {everyone.rank}" if everyone.size > 1 else ""
    try:
        with immediate_stop():
            if stop_requested():  # while MPI was starting
                raise Stopped
            command()
    except InputError as error:
        return _Outcome(BAD_INPUT, f"error: {error}")
    except (Interrupted, Stopped) as error:
        stop = next((one for one in (error, error.__cause__) if isinstance(one, Stopped)), None)
        return _Outcome(INTERRUPTED, str(error) or "stopped by a signal", stop)
    except (NumericalError, OSError) as error:
        return _Outcome(FAILED, f"error: {error}")
    except MemoryError:
        return _Outcome(FAILED, f"error: out of memory{where}; `check` estimates what a rank needs")
    except SystemExit as error:
        if isinstance(error.code, str):
            return _Outcome(FAILED, error.code)
        return _Outcome(error.code or DONE)
    except Exception:
        return _Outcome(FAILED, f"error{where}:\n{traceback.format_exc().rstrip()}")
    return _Outcome(DONE)


def _say(message: str) -> None:
    if message:
        sys.stderr.write(message + "\n")
        sys.stderr.flush()


def _silence_mpi() -> None:
    """Its own notice would bury ours."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def _leave() -> None:
    """Ranks that wait for this one report the stop, and end the job with its status."""
    if world().size > 1:
        time.sleep(_SUDDEN_SECONDS)
    if world().rank == 0:
        _say("stopped by a signal")
    os._exit(INTERRUPTED)


def _refuse_launch(error: InputError) -> int:
    rank, _ = launched() or (0, 1)
    if rank == 0:
        _say(f"error: {error}")
    else:
        time.sleep(2.0)  # a launcher may kill the first copy, before it speaks, once another has exited
    return BAD_INPUT


def _conclude(everyone: Group, outcome: _Outcome) -> int:
    statuses = everyone.allgather(outcome.status)
    speaker = min(range(everyone.size), key=lambda r: (statuses[r] == DONE, statuses[r] == INTERRUPTED))
    if everyone.rank == speaker:
        _say(outcome.message)
    everyone.barrier()
    everyone.free()
    return statuses[speaker]


def _abort(everyone: Group, outcome: _Outcome) -> None:
    if _elected(everyone):
        _say(outcome.message)
        time.sleep(0.3)  # lets the launcher forward the message before it is told to kill everything
    else:
        time.sleep(30.0)  # the speaker's abort ends this
    _silence_mpi()
    world().comm.Abort(outcome.status)  # MPICH passes the status on only from the world communicator


def _elected(everyone: Group) -> bool:
    """The first rank to claim the floor has it; of those that claim it together, the lowest."""
    claims = Mailbox(everyone, tag=0)
    if everyone.wait(claims.poll, timeout=0.05):
        return False
    claims.tell_others()

    def outranked() -> bool:
        return any(rank < everyone.rank for rank, _ in iter(claims.poll, None))

    return not everyone.wait(outranked, _ELECTION_SECONDS)
