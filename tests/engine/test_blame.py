from tests.engine.test_backlog import Job
from voltsweep.engine.cluster.blame import Blame
from voltsweep.engine.jobs import Ending, Failure

TWO, FIVE = frozenset({"bad", "good"}), frozenset("abcde")


def failure(reason):
    return Ending(Failure(reason))


def strikes_until_set_aside(blame):
    for number in range(1, 100):
        assert blame.failed(Job(number), "bad", failure("no module"), TWO) == {"bad"}
        if damning := blame.solved(Job(number), "good"):
            assert [(attempt.node, attempt.failure.reason) for attempt in damning] == [("bad", "no module")]
            return number
    return None


def test_a_node_is_set_aside_sooner_if_it_has_never_solved_such_a_job():
    assert strikes_until_set_aside(Blame()) == 3
    blame = Blame()
    blame.solved(Job(0), "bad")
    assert strikes_until_set_aside(blame) == 10


def test_a_node_that_fails_now_and_then_is_kept():
    blame = Blame()
    for number in range(0, 100, 2):
        blame.solved(Job(number), "bad")
        blame.failed(Job(number + 1), "bad", failure("bad luck"), TWO)
        assert not blame.solved(Job(number + 1), "good")


def test_a_broken_solver_is_not_tried_on_every_node_for_every_job():
    blame = Blame()
    for node in FIVE:
        blame.solved(Job(0), node)
    assert [blame.failed(Job(1), node, failure("index 1"), FIVE) for node in "abc"] == [{"a"}, {"a", "b"}, None]
    assert blame.failed(Job(2), "d", failure("index 22"), FIVE) is None
    assert blame.failed(Job(3), "d", failure("index 3"), FIVE | {"newcomer"}) == {"d"}


def test_a_job_that_fails_everywhere_does_not_clear_a_bad_node():
    blame = Blame()
    blame.solved(Job(0), "good")
    blame.failed(Job(-1), "good", failure("its own error"), TWO)
    assert blame.failed(Job(-1), "bad", failure("no module"), TWO) is None
    assert blame.close_case(Job(-1), TWO)[0].failure.reason == "its own error"
    assert strikes_until_set_aside(blame) == 3
