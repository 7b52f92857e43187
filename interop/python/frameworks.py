"""Standalone clients over a Cluster, with the settings in docs/clients.md. Arguments: check, port."""

import sys

import redis
from celery import Celery
from celery.contrib.testing.worker import start_worker

url = f"redis://127.0.0.1:{sys.argv[2]}"


def pipeline():
    client = redis.Redis.from_url(url)
    try:
        client.pipeline().incr("a").incr("b").execute()
        raise AssertionError("a transaction over two slots ran")
    except redis.ResponseError as error:
        assert "same slot" in str(error), error
    assert client.pipeline(transaction=False).incr("a").incr("b").execute() == [1, 1]
    assert client.pipeline().incr("{app}:a").incr("{app}:b").execute() == [1, 1]


def celery():
    app = Celery(broker=url, backend=url)
    app.conf.broker_transport_options = {"global_keyprefix": "{celery}:"}
    app.conf.result_backend_transport_options = {"global_keyprefix": "{celery}:"}

    @app.task(name="add")
    def add(a, b):
        return a + b

    with start_worker(app, perform_ping_check=False):
        results = [add.delay(n, 1) for n in range(20)]
        assert [result.get(timeout=20) for result in results] == list(range(1, 21))


{"pipeline": pipeline, "celery": celery}[sys.argv[1]]()
