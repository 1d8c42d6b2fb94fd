"""Timing a call in another process, which reads its own clock so that talking to it is free."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..entrants.programs import ProgramCall
from ..problems.cases import Call
from .paired import Runner, Schedule

_TURN_SECONDS = 0.004  # long enough to forget the switch from another process
_WARMING_SECONDS = 0.1  # for a language that compiles as it runs
_LONGEST_TURN_SECONDS = 0.25
_MOST_REPEATS = 10_000
_LEAST_GROWTH = 20


@dataclass(eq=False)
class _SelfTimedRunner(Runner):
    call: ProgramCall
    _turn_seconds: float = 0.0

    def warm_up(self, schedule: Schedule) -> None:
        """Raise the repeats until a turn is long enough for the program's clock."""
        turn, spent = max(schedule.turn, _TURN_SECONDS), 0.0
        self.estimate = least = math.inf
        while True:
            reply = self.call.repeated(self.repeats)
            self.answer, self._turn_seconds, spent = reply.answer, reply.wall, spent + reply.wall
            if reply.seconds:
                self.estimate = min(self.estimate, reply.seconds / self.repeats)
                least = min(least, reply.seconds)
            short = reply.seconds < turn and reply.wall < _LONGEST_TURN_SECONDS / 4
            if short and self.repeats < _MOST_REPEATS:
                self.repeats = min(3 * self.repeats, _MOST_REPEATS)
            elif spent >= min(_WARMING_SECONDS, schedule.seconds):
                break
        self.estimate = min(self.estimate, reply.wall / self.repeats)
        if self.repeats == _MOST_REPEATS and reply.seconds < _LEAST_GROWTH * least < math.inf:
            # Its time does not grow with the repeats, so it solves once whatever it is asked.
            self.repeats, self.estimate = 1, least

    def turn_seconds(self) -> float:
        return self._turn_seconds

    def take_turn(self, round_number: int, timer: Callable[[], float]) -> None:
        """Time one turn. A clock that shows no time at all is replaced by ours."""
        reply = self.call.repeated(self.repeats)
        self.answer = reply.answer
        self.seconds[round_number] = (reply.seconds or reply.wall) / self.repeats
        self.usage[round_number] = reply.wall, reply.wall  # its use of a core cannot be seen


def runner_for(call: Call, units: int = 1) -> Runner:
    """Return what times a call."""
    return _SelfTimedRunner(call, units) if isinstance(call, ProgramCall) else Runner(call, units)
