#!/bin/sh
# A small shop. Two tracking clients read products through the proxy, a worker waits for orders,
# and a back office changes prices directly on the server, where only the feed can see it.
set -eu
: "${PROXY_URL:?}" "${UPSTREAM_URL:?}"

# Prints a command for ever, in bursts, with %d as a product number. Low numbers are popular.
repeat() {
  awk -v command="$1" -v burst="$2" 'BEGIN {
    for (;;) {
      for (n = 0; n < burst; n++) printf command "\n", 500 * rand() ^ 3
      fflush()
      if (system("sleep 0.1")) exit
    }
  }'
}

# client NAME SET-UP COMMAND BURST
client() {
  { printf 'CLIENT SETNAME %s\n%s\n' "$1" "$2" && repeat "$3" "$4"; } |
    redis-cli -3 -u "$PROXY_URL" >/dev/null
}

client storefront 'CLIENT TRACKING on' 'HGETALL product:%d' 150 &
client search 'CLIENT TRACKING on BCAST PREFIX product:' 'HGET product:%d price' 60 &
client checkout 'PING' 'RPUSH orders product:%d' 2 &
client worker 'PING' 'BLPOP orders 0' 3 &
repeat 'HINCRBY product:%d price 1' 4 | redis-cli -u "$UPSTREAM_URL" >/dev/null
