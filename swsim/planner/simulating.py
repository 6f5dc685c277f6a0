"""A simulation in a process of its own, so that it can be stopped at any moment."""

import asyncio
import multiprocessing
import os
from collections.abc import Callable
from multiprocessing.connection import Connection

from swsim.planner.answers import ELSEWHERE, Answer, answer_to
from swsim.planner.form import Form
from swsim.planning.grids import Execution
from swsim.study.execution.signals import leave_stopping_to

_PAUSE = 0.1  # seconds between looks at the process


async def simulated(form: Form, progress: Callable[[float], None]) -> Answer:
    """Return the answer with its simulated power. Cancelling this ends the process."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_simulate, args=(form, theirs, os.getpid()), daemon=True)
    process.start()
    theirs.close()
    try:
        while True:
            while ours.poll():
                message = ours.recv()
                if isinstance(message, Answer):
                    return message
                progress(message)
            await asyncio.sleep(_PAUSE)
    except (EOFError, BrokenPipeError):
        return Answer(form, {ELSEWHERE: "The simulation stopped. The terminal says why."})
    finally:
        process.kill()
        process.join()
        ours.close()


def _simulate(form: Form, connection: Connection, parent: int) -> None:
    leave_stopping_to(parent)
    connection.send(answer_to(form, Execution(jobs=1, progress=connection.send), simulate=True))
