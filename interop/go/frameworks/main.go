// asynq and rueidislock with their default settings. Arguments: the check, and two sidecars' ports.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/hibiken/asynq"
	"github.com/redis/rueidis"
	"github.com/redis/rueidis/rueidislock"
)

var (
	ctx    = context.Background()
	first  = "127.0.0.1:" + os.Args[2]
	second = "127.0.0.1:" + os.Args[3]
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

func tasks() {
	server := asynq.NewServer(asynq.RedisClientOpt{Addr: first}, asynq.Config{})
	must(0, server.Start(asynq.HandlerFunc(func(_ context.Context, task *asynq.Task) error {
		if task.Type() == "doomed" {
			return asynq.SkipRetry
		}
		return nil
	})))
	defer server.Shutdown()

	client := asynq.NewClient(asynq.RedisClientOpt{Addr: second})
	kept := asynq.Retention(time.Hour)
	must(client.Enqueue(asynq.NewTask("plain", nil), kept))
	must(client.Enqueue(asynq.NewTask("soon", nil), kept, asynq.ProcessIn(time.Second)))
	must(client.Enqueue(asynq.NewTask("doomed", nil)))
	later := must(client.Enqueue(asynq.NewTask("later", nil), asynq.ProcessIn(time.Hour)))

	// The worker's script trims the archive with ZRANGE BYSCORE, and only then counts the failure.
	inspector := asynq.NewInspector(asynq.RedisClientOpt{Addr: second})
	must(0, inspector.ArchiveTask("default", later.ID))
	counts := func() string {
		queue := must(inspector.GetQueueInfo("default"))
		return fmt.Sprint(queue.Completed, queue.Archived, queue.Failed, queue.Active)
	}
	for end := time.Now().Add(30 * time.Second); counts() != "2 2 1 0" && time.Now().Before(end); {
		time.Sleep(100 * time.Millisecond)
	}
	expect(counts(), "2 2 1 0")
}

func lock() {
	locker := func(address string) rueidislock.Locker {
		option := rueidis.ClientOption{InitAddress: []string{address}}
		return must(rueidislock.NewLocker(rueidislock.LockerOption{ClientOption: option}))
	}
	holder, rival := locker(first), locker(second)
	patience, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	// It gives each key 20 ms, which a busy machine can miss while connections are still opening.
	held, release, err := holder.TryWithContext(patience, "job")
	for err != nil && patience.Err() == nil {
		time.Sleep(100 * time.Millisecond)
		held, release, err = holder.TryWithContext(patience, "job")
	}
	must(held, err)
	// The lock outlives its five seconds only by being extended.
	time.Sleep(6 * time.Second)
	expect(held.Err(), "<nil>")
	_, _, err = rival.TryWithContext(ctx, "job")
	for errors.Is(err, context.DeadlineExceeded) && patience.Err() == nil {
		_, _, err = rival.TryWithContext(ctx, "job")
	}
	expect(errors.Is(err, rueidislock.ErrNotLocked), "true")

	time.AfterFunc(100*time.Millisecond, release)
	next, _, err := rival.WithContext(patience, "job")
	must(next, err)
	expect(held.Err(), "context canceled")
}

func main() {
	map[string]func(){"asynq": tasks, "rueidislock": lock}[os.Args[1]]()
}
