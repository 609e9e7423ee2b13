from typing import NamedTuple

from voltsweep.engine.cluster.backlog import BATCH_SECONDS, Backlog


class Job(NamedTuple):
    key: int
    likeness: str = "short"
    preparation: str = "ready"


def backlog_of(jobs):
    backlog = Backlog()
    backlog.add(jobs)
    backlog.observe(Job(0), BATCH_SECONDS / 10.5)
    backlog.observe(Job(0, "long"), 5)
    return backlog


def batch_sizes(backlog):
    sizes = []
    while backlog:
        sizes.append(len(backlog.take_batch(workers=2, prepared={"ready"})))
    return sizes


def test_short_jobs_are_batched_and_batches_shrink_toward_the_end():
    sizes = batch_sizes(backlog_of([Job(number) for number in range(100)]))
    assert (sum(sizes), sizes[0], sizes[-4:]) == (100, 10, [1, 1, 1, 1])


def test_long_untimed_and_suspect_jobs_go_alone():
    assert set(batch_sizes(backlog_of([Job(n, "long") for n in range(20)] + [Job(n, "new") for n in range(20)]))) == {1}
    backlog = backlog_of([Job(number) for number in range(100)])
    backlog.put_back(backlog.take_batch(2, {"ready"}), suspect=True)
    assert batch_sizes(backlog)[:11] == [1] * 10 + [10]


def test_a_job_that_failed_on_a_node_goes_first_but_not_there():
    backlog = backlog_of([Job(1, "long")])
    backlog.retry(Job(2, "long"), frozenset({"bad"}))
    assert (backlog.peek("good").key, backlog.peek("bad").key) == (2, 1)
    backlog.put_back(backlog.take_batch(2, {"ready"}, "good"))
    assert [job.key for job in backlog.take_batch(2, {"ready"}, "bad")] == [1]
    assert (backlog.peek("bad"), len(backlog)) == (None, 1)
