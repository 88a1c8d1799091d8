"""A stand-in for a cluster that repeats old tasks, as Dask does when it loses a worker."""

import pickle
import random
from concurrent.futures import Executor, Future
from contextlib import suppress


class Repeating(Executor):
    """Around each task, it runs some earlier ones again and drops what they return or raise."""

    def __init__(self, seed):
        self.random, self.tasks = random.Random(seed), []

    def submit(self, function, *arguments):
        self.tasks.append(task := pickle.dumps((function, arguments)))
        self.repeat(self.random.choices(self.tasks, k=2))
        future = Future()
        future.set_result(run(task))
        self.repeat(self.random.choices(self.tasks[-6:], k=1))
        return future

    def repeat(self, tasks=None):
        for task in tasks or self.random.sample(self.tasks, len(self.tasks)):
            with suppress(OSError):
                run(task)


def run(task):
    function, arguments = pickle.loads(task)
    return function(*arguments)
