"""Independent tasks of one search, each run by a single rank.

A *crew* is a set of ranks that hold every pulsar exactly once between them. A task that needs all pulsars
asks its crew, whose ranks put their own tasks aside to answer together.
"""

import io
import pickle
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from hpc_cgw.parallel.group import Group
from hpc_cgw.parallel.mailbox import Mailbox

T = TypeVar("T")

_CALLS = 7  # the tag of a call to a meeting
_FREE = "free"  # what a rank says at a meeting when its task is done


class Tasks:
    """`everyone` makes one search, in consecutive crews. A task's own tasks run in turn, on its rank."""

    def __init__(self, everyone: Group, crew: Group) -> None:
        self.everyone, self.crew, self._divided = everyone, crew, False
        self._meetings: _Meetings | None = None

    @property
    def alone(self) -> bool:
        """Whether this rank is in a task, where nothing collective may be called."""
        return self.everyone.apart.active

    def spread(self, tasks: Mapping[int, Callable[[], T]], known: Sequence[object] = ()) -> list[T]:
        """The results in order, or the first error, on every rank. Collective.

        Tasks of the same number always run on the same rank, and cannot `ask`. Every rank has its own of the
        `known` objects, which take the place of the sender's in a result.
        """
        group = self.everyone
        if group.size == 1 or self._divided:
            return [task() for task in tasks.values()]
        own, self._divided = dict[int, tuple[Any, Exception | None]](), True
        with group.apart:
            for number in tasks:
                if number % group.size == group.rank:
                    try:
                        own[number] = tasks[number](), None
                    except Exception as error:  # a study goes on, if all ranks fail alike
                        own[number] = None, error
        self._divided = False
        for rank, packed in enumerate(group.allgather(_pack(own, known))):
            own |= {} if rank == group.rank else _unpack(packed, known)
        for number in tasks:
            if (failure := own[number][1]) is not None:
                raise failure
        return [own[number][0] for number in tasks]

    def deal(self, tasks: Sequence[Callable[[], T]], answer: Callable[..., Any]) -> list[T]:
        """The results in order, on every rank; each rank takes the next task when it is free. Collective.

        `answer` serves `ask`. Questions of different tasks come in any order, which must not matter.
        """
        group = self.everyone
        if group.size == 1 or self._divided:
            return [task() for task in tasks]
        leads, own = group.allgather(self.crew.rank == 0), dict[int, T]()
        numbers = range(sum(leads[: group.rank + 1]) - 1, len(tasks), sum(leads))
        self._divided, self._meetings = True, (meetings := _Meetings(self.crew, numbers, answer))
        try:
            while meetings.running:
                if (number := meetings.running.get(self.crew.rank)) is None:
                    self.crew.wait(meetings.called)
                    meetings.hold(None)
                else:
                    with group.apart:
                        own[number] = tasks[number]()
                    meetings.hold(_FREE)
            self.crew.wait(meetings.over)
        finally:
            self._divided, self._meetings = False, None
        found = {number: result for part in group.allgather(own) for number, result in part.items()}
        return [found[number] for number in range(len(tasks))]

    def ask(self, *question: Any) -> Any:
        """In a task of `deal`: have the whole crew call `answer(*question)`. Returns this rank's value."""
        assert self._meetings is not None
        with self.everyone.apart.suspended():
            return self._meetings.hold(question)

    def attend(self) -> None:
        """Answer what other ranks have asked. They wait meanwhile, so a task should call this often."""
        if self.alone and self._meetings is not None and self._meetings.called():
            with self.everyone.apart.suspended():
                self._meetings.hold(None)


class _Meetings:
    """Of one crew. All its ranks hear the same at each, and so agree on who runs which task."""

    def __init__(self, crew: Group, numbers: range, answer: Callable[..., Any]) -> None:
        self._crew, self._answer, self._calls = crew, answer, Mailbox(crew, _CALLS)
        self.running, self._left = dict(enumerate(numbers[: crew.size])), deque(numbers[crew.size :])
        self._unmet = 0  # calls that have come, less those whose meeting was held; some come after it

    def called(self) -> bool:
        while self._calls.poll():
            self._unmet += 1
        return self._unmet > 0

    def over(self) -> bool:
        """Whether no call is still on its way."""
        return not self.called() and self._unmet == 0 and self._calls.delivered()

    def hold(self, word: tuple | str | None) -> Any:
        """Meet with a question, `_FREE` or nothing to say. Returns the answer to that question."""
        crew, mine = self._crew, None
        if word is not None:
            self._calls.tell_others()
        for rank, heard in enumerate(crew.allgather(word)):
            self._unmet -= heard is not None and rank != crew.rank
            if isinstance(heard, tuple):
                value = self._answer(*heard)
                mine = value if rank == crew.rank else mine
            elif heard and self._left:
                self.running[rank] = self._left.popleft()
            elif heard:
                del self.running[rank]
        return mine


def _pack(item: object, known: Sequence[object]) -> bytes:
    places = {id(one): place for place, one in enumerate(known)}

    class Packer(pickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            return places.get(id(part))

    Packer(packed := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(item)
    return packed.getvalue()


def _unpack(packed: bytes, known: Sequence[object]) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return known[place]

    return Unpacker(io.BytesIO(packed)).load()
