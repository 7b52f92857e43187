"""Celery and redis-py's pipeline. Arguments: the check, and the ports of two sidecars."""

import sys

import redis
from celery import Celery
from celery.contrib.testing.worker import start_worker

first, second = (f"redis://127.0.0.1:{port}" for port in sys.argv[2:4])


def pipeline():
    client = redis.Redis.from_url(first)
    try:
        client.pipeline().incr("a").incr("b").execute()
        raise AssertionError("a transaction over two slots ran")
    except redis.ResponseError as error:
        assert "same slot" in str(error), error
    assert client.pipeline(transaction=False).incr("a").incr("b").execute() == [1, 1]
    assert client.pipeline().incr("{app}:a").incr("{app}:b").execute() == [1, 1]


def celery(**settings):
    def app_at(url):
        app = Celery(broker=url, backend=url)
        app.conf.update(settings)
        return app

    worker, producer = app_at(first), app_at(second)

    @worker.task(name="add")
    def add(a, b):
        return a + b

    with start_worker(worker, perform_ping_check=False):
        results = [producer.send_task("add", (n, 1), countdown=n % 2 or None) for n in range(20)]
        assert [result.get(timeout=30) for result in results] == list(range(1, 21))


def tagged_celery():
    prefix = {"global_keyprefix": "{celery}:"}
    celery(broker_transport_options=prefix, result_backend_transport_options=prefix)


{"pipeline": pipeline, "celery": celery, "tagged-celery": tagged_celery}[sys.argv[1]]()
