"""The threads that share a step."""

import threading
from concurrent.futures import wait

import pytest

from da_model.numerics.threads import Crew


@pytest.mark.parametrize("threads", [2, 3, 5])
def test_each_call_is_made_once_and_results_keep_their_order(threads):
    crew = Crew(threads)
    for count in [0, 1, 2, 7, 16] * 40:
        calls = []
        assert crew.map(lambda n, calls=calls: calls.append(n) or n * n, count) == [
            n * n for n in range(count)
        ]
        assert sorted(calls) == list(range(count))


def test_helpers_take_part_go_to_sleep_and_wake_again():
    crew, meeting = Crew(3), threading.Barrier(3, timeout=60)
    for _ in range(2):
        assert sorted(crew.map(lambda n: meeting.wait(), 3)) == [0, 1, 2]
        assert not wait(crew._helpers.values(), timeout=60).not_done


def test_a_helpers_error_reaches_the_caller_and_the_crew_works_on():
    crew, meeting = Crew(2), threading.Barrier(2, timeout=60)

    def fail_in_the_helper(n):
        meeting.wait()
        if threading.current_thread().name.startswith("ThreadPoolExecutor"):
            raise ZeroDivisionError("in the helper")

    with pytest.raises(ZeroDivisionError, match="in the helper"):
        crew.map(fail_in_the_helper, 2)
    assert crew.map(str, 2) == ["0", "1"]
