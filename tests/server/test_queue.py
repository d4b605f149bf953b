"""The queue on a real broker, while no worker runs."""

import base64
import json
from contextlib import closing

import pytest
import redis

from app.live.planning.queue import PLAN_TASK, QUEUE, REPLAY_TASK, BrokerError, enqueue, make_celery, worker_answers
from tests.server.brokers import redis_server
from tests.server.links import Link


@pytest.fixture
def url(tmp_path):
    with redis_server(tmp_path) as port:
        yield f"redis://127.0.0.1:{port}/0"


@pytest.fixture
def broker(url):
    with redis.Redis.from_url(url) as client:
        yield client


def waiting(broker):
    messages = map(json.loads, reversed(broker.lrange(QUEUE, 0, -1)))
    return [(each["headers"]["task"], *json.loads(base64.b64decode(each["body"]))[0]) for each in messages]


def test_nothing_in_the_broker_grows_while_no_worker_runs(url, broker):
    held = []
    for gateway in (make_celery(url), make_celery(url)):
        enqueue(gateway, PLAN_TASK, ["depot", "7", "d" * 64])
        enqueue(gateway, REPLAY_TASK, [7])
        assert not worker_answers(gateway)
        # Celery's one note of when to tidy up after pings holds a time.
        held.append(
            {key: broker.zcard(key) if broker.type(key) == b"zset" else broker.dump(key) for key in broker.scan_iter()}
        )
    assert waiting(broker) == [(PLAN_TASK, "depot"), (PLAN_TASK, "7"), (PLAN_TASK, "d" * 64), (REPLAY_TASK, 7)]
    assert held[0] == held[1]


def test_a_site_is_enqueued_again_once_it_has_been_taken_or_flushed(url, broker):
    celery = make_celery(url)
    enqueue(celery, PLAN_TASK, ["depot", "office"])
    broker.rpop(QUEUE)
    enqueue(celery, PLAN_TASK, ["depot", "office"])
    assert waiting(broker) == [(PLAN_TASK, "office"), (PLAN_TASK, "depot")]
    broker.flushall()
    enqueue(celery, PLAN_TASK, ["office"])
    assert waiting(broker) == [(PLAN_TASK, "office")]


def test_a_gateway_gives_up_on_a_silent_broker_and_keeps_no_connection_to_it(tmp_path):
    with redis_server(tmp_path) as port, closing(Link(port)) as link, redis.Redis("127.0.0.1", port) as broker:
        celery = make_celery(f"redis://127.0.0.1:{link.port}/0")
        enqueue(celery, PLAN_TASK, ["depot"])
        link.cut()
        with pytest.raises(BrokerError, match="not answering"):
            worker_answers(celery)
        with pytest.raises(BrokerError, match="not answering"):
            enqueue(celery, PLAN_TASK, ["lost"])
        link.mend()
        enqueue(celery, PLAN_TASK, ["office"])
        assert waiting(broker) == [(PLAN_TASK, "depot"), (PLAN_TASK, "office")]


def test_a_long_queue_of_anything_is_cut_short(url, broker):
    broker.lpush(QUEUE, *["not JSON", "[]", "{}"] * 5000)
    enqueue(make_celery(url), PLAN_TASK, ["depot"])
    assert broker.llen(QUEUE) == 10_001
    assert json.loads(broker.lindex(QUEUE, 0))["headers"]["task"] == PLAN_TASK
