from tests.engine.test_backlog import Job
from voltsweep.engine.cluster.retry_policy import RetryPolicy
from voltsweep.engine.jobs import Ending, Failure

TWO, FIVE = frozenset({"bad", "good"}), frozenset("abcde")


def failure(reason):
    return Ending(Failure(reason))


def failures_until_set_aside(policy):
    for number in range(1, 100):
        assert policy.failed(Job(number), "bad", failure("no module"), TWO) == {"bad"}
        if faulty := policy.solved(Job(number), "good"):
            assert [(attempt.node, attempt.failure.reason) for attempt in faulty] == [("bad", "no module")]
            return number
    return None


def test_a_node_is_set_aside_sooner_if_it_has_never_solved_such_a_job():
    assert failures_until_set_aside(RetryPolicy()) == 3
    policy = RetryPolicy()
    policy.solved(Job(0), "bad")
    assert failures_until_set_aside(policy) == 10


def test_a_node_that_fails_now_and_then_is_kept():
    policy = RetryPolicy()
    for number in range(0, 100, 2):
        policy.solved(Job(number), "bad")
        policy.failed(Job(number + 1), "bad", failure("bad luck"), TWO)
        assert not policy.solved(Job(number + 1), "good")


def test_a_broken_solver_is_not_tried_on_every_node_for_every_job():
    policy = RetryPolicy()
    for node in FIVE:
        policy.solved(Job(0), node)
    assert [policy.failed(Job(1), node, failure("index 1"), FIVE) for node in "abc"] == [{"a"}, {"a", "b"}, None]
    assert policy.failed(Job(2), "d", failure("index 22"), FIVE) is None
    assert policy.failed(Job(3), "d", failure("index 3"), FIVE | {"newcomer"}) == {"d"}


def test_a_job_that_fails_everywhere_does_not_clear_a_bad_node():
    policy = RetryPolicy()
    policy.solved(Job(0), "good")
    policy.failed(Job(-1), "good", failure("its own error"), TWO)
    assert policy.failed(Job(-1), "bad", failure("no module"), TWO) is None
    assert policy.give_up(Job(-1), TWO)[0].failure.reason == "its own error"
    assert failures_until_set_aside(policy) == 3


def test_nodes_that_disagree_are_undecided_until_one_solves_a_job():
    policy = RetryPolicy()
    for number, on_the_bad_node in ((1, "no module"), (2, "its own error")):
        policy.failed(Job(number), "good", failure("its own error"), TWO)
        assert policy.failed(Job(number), "bad", failure(on_the_bad_node), TWO) is None
    assert policy.is_undecided(Job(1)) and not policy.is_undecided(Job(2))
    policy.solved(Job(3), "good")
    assert not policy.is_undecided(Job(1))
    assert policy.give_up(Job(1), TWO)[0].failure.reason == "its own error"
