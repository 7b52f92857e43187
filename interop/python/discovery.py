"""redis-py's Cluster and Sentinel clients. Arguments: the mode and a port. See ../failover.ts."""

import sys
import time

import redis
from redis.cache import CacheConfig

mode, port = sys.argv[1], int(sys.argv[2])
key, channel = "{b}redis-py", "redis-py"
options = {"decode_responses": True, "protocol": 3, "cache_config": CacheConfig()}
if mode == "cluster":
    client = reader = redis.RedisCluster("127.0.0.1", port, **options)
    # A cluster client with a cache raises AttributeError when it subscribes, on any server.
    listener = redis.RedisCluster("127.0.0.1", port, decode_responses=True)
else:
    sentinel = redis.Sentinel([("127.0.0.1", port)], decode_responses=True)
    client, reader = sentinel.master_for("main"), sentinel.slave_for("main")
    listener = client

subscriber = listener.pubsub(ignore_subscribe_messages=True)
subscriber.subscribe(channel)
if mode == "cluster":
    subscriber.ssubscribe(f"{channel}-shard")


def until(step):
    while True:
        try:
            if step():
                return
        except redis.RedisError as error:
            print(f"retrying: {error!r}", flush=True)
        time.sleep(0.05)


def hears(value, publish, read):
    publish(value)
    return any((read(timeout=0.1) or {}).get("data") == value for _ in range(3))


def check(value):
    until(lambda: client.set(key, value) and client.get(key) == reader.get(key) == value)
    until(lambda: hears(value, lambda text: client.publish(channel, text), subscriber.get_message))


check("before")
if mode == "cluster":
    spublish = lambda text: client.spublish(f"{channel}-shard", text)
    until(lambda: hears("sharded", spublish, subscriber.get_sharded_message))
print("ready", flush=True)
until(lambda: client.incr(f"{key}:count") and client.get("{b}done") == "1")
check("after")
