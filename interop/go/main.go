// go-redis and rueidis with their caches on. Arguments: the check, the proxy's port, the server's.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
	"github.com/redis/rueidis/rueidisaside"
)

var (
	ctx    = context.Background()
	proxy  = "127.0.0.1:" + os.Args[2]
	server = redis.NewClient(&redis.Options{Addr: "127.0.0.1:" + os.Args[3], Protocol: 2})
	option = rueidis.ClientOption{InitAddress: []string{proxy}}
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

func expect(got any, wanted string) {
	if fmt.Sprint(got) != wanted {
		log.Panicf("got %v, not %s", got, wanted)
	}
}

// checkCache reads a key many times, and then waits to see a write that bypasses the proxy.
func checkCache(get func() string) {
	for range 1000 {
		expect(get(), "old")
	}
	must(server.Set(ctx, "cached", "new", 0).Result())
	for end := time.Now().Add(5 * time.Second); get() != "new" && time.Now().Before(end); {
		time.Sleep(10 * time.Millisecond)
	}
	expect(get(), "new")
}

func goRedis() {
	client := redis.NewClient(&redis.Options{
		Addr:                  proxy,
		Protocol:              3,
		ClientSideCacheConfig: &redis.ClientSideCacheConfig{MaxEntries: 10_000},
	})
	must(client.Set(ctx, "cached", "old", 0).Result())
	checkCache(func() string { return must(client.Get(ctx, "cached").Result()) })

	must(client.Set(ctx, "s", "a", time.Minute).Result())
	must(client.Set(ctx, "s", "b", redis.KeepTTL).Result())
	expect(must(client.ExpireNX(ctx, "s", time.Hour).Result()), "false")
	expect(must(client.Copy(ctx, "s", "s2", 0, false).Result()), "1")
	expect(must(client.GetDel(ctx, "s2").Result()), "b")
	must(client.ZAddGT(ctx, "z", redis.Z{Score: 1.5, Member: "a"}).Result())
	expect(must(client.ZUnionWithScores(ctx, redis.ZStore{Keys: []string{"z", "z"}}).Result()), "[{3 a}]")
	script := redis.NewScript("return redis.call('get', KEYS[1])")
	expect(must(script.RunRO(ctx, client, []string{"s"}).Result()), "b")
}

func plainRueidis() {
	client := must(rueidis.NewClient(option))
	must(client.Do(ctx, client.B().Set().Key("cached").Value("old").Build()).ToString())
	checkCache(func() string {
		return must(client.DoCache(ctx, client.B().Get().Key("cached").Cache(), time.Minute).ToString())
	})
	expect(must(client.Do(ctx, client.B().Getdel().Key("cached").Build()).ToString()), "new")
}

func cacheAside() {
	client := must(rueidisaside.NewClient(rueidisaside.ClientOption{ClientOption: option}))
	loads := 0
	checkCache(func() string {
		return must(client.Get(ctx, time.Minute, "cached", func(context.Context, string) (string, error) {
			loads++
			return "old", nil
		}))
	})
	expect(loads, "1")
}

func main() {
	map[string]func(){
		"go-redis":     goRedis,
		"rueidis":      plainRueidis,
		"rueidisaside": cacheAside,
	}[os.Args[1]]()
}
