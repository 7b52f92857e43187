// The Cluster and Sentinel clients of go-redis and rueidis.
// Arguments: the library, the mode and a port. See ../../failover.ts.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
)

var (
	ctx       = context.Background()
	name      = os.Args[1]
	isCluster = os.Args[2] == "cluster"
	addresses = []string{"127.0.0.1:" + os.Args[3]}
	key       = "{b}" + name
	heard     sync.Map
)

type client struct {
	do  func(command, key, value string) error
	get func(key string) (string, error)
}

func goRedis() client {
	var writer, reader redis.UniversalClient
	if isCluster {
		writer = redis.NewClusterClient(&redis.ClusterOptions{Addrs: addresses})
		reader = redis.NewClusterClient(&redis.ClusterOptions{Addrs: addresses, ReadOnly: true})
	} else {
		writer = redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "main", SentinelAddrs: addresses})
		reader = redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "main", SentinelAddrs: addresses, ReplicaOnly: true})
	}
	listen := func(subscription *redis.PubSub) {
		for message := range subscription.Channel() {
			heard.Store(message.Payload, true)
		}
	}
	go listen(writer.Subscribe(ctx, name))
	if isCluster {
		go listen(writer.SSubscribe(ctx, key))
	}
	return client{
		do:  func(command, key, value string) error { return writer.Do(ctx, command, key, value).Err() },
		get: func(key string) (string, error) { return reader.Get(ctx, key).Result() },
	}
}

func plainRueidis() client {
	option := rueidis.ClientOption{InitAddress: addresses}
	mode := rueidis.ClientModeCluster
	if !isCluster {
		option.Sentinel.MasterSet = "main"
		mode = rueidis.ClientModeSentinel
	}
	c, err := rueidis.NewClient(option)
	if err != nil || c.Mode() != mode {
		log.Panicf("no %s client: %v", mode, err)
	}
	store := func(message rueidis.PubSubMessage) { heard.Store(message.Message, true) }
	go c.Receive(ctx, c.B().Subscribe().Channel(name).Build(), store)
	if isCluster {
		go c.Receive(ctx, c.B().Ssubscribe().Channel(key).Build(), store)
	}
	return client{
		do: func(command, key, value string) error {
			return c.Do(ctx, c.B().Arbitrary(command).Keys(key).Args(value).Build()).Error()
		},
		get: func(key string) (string, error) {
			return c.DoCache(ctx, c.B().Get().Key(key).Cache(), time.Hour).ToString()
		},
	}
}

func until(step func() (bool, error)) {
	for {
		isDone, err := step()
		if err != nil {
			fmt.Println("retrying:", err)
		} else if isDone {
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
}

func (c client) untilReads(wanted, at string, write func() error) {
	until(func() (bool, error) {
		if err := write(); err != nil {
			return false, err
		}
		value, err := c.get(at)
		return value == wanted, err
	})
}

func (c client) untilHears(command, channel, value string) {
	until(func() (bool, error) {
		_, isHeard := heard.Load(value)
		return isHeard, c.do(command, channel, value)
	})
}

func (c client) check(value string) {
	c.untilReads(value, key, func() error { return c.do("SET", key, value) })
	c.untilHears("PUBLISH", name, value)
	if isCluster {
		c.untilHears("SPUBLISH", key, value+" sharded")
	}
}

func main() {
	c := map[string]func() client{"go-redis": goRedis, "rueidis": plainRueidis}[name]()
	c.check("before")
	fmt.Println("ready")
	c.untilReads("1", "{b}done", func() error { return c.do("INCRBY", key+":count", "1") })
	c.check("after")
}
