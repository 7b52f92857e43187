// The Cluster and Sentinel clients of Jedis, Lettuce and Redisson.
// Arguments: the library, the mode and a port. See ../failover.ts.

import io.lettuce.core.ReadFrom;
import io.lettuce.core.RedisURI;
import io.lettuce.core.api.sync.RedisStringCommands;
import io.lettuce.core.masterreplica.MasterReplica;
import io.lettuce.core.pubsub.RedisPubSubAdapter;
import io.lettuce.core.pubsub.StatefulRedisPubSubConnection;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BiConsumer;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;
import org.redisson.Redisson;
import org.redisson.client.codec.StringCodec;
import org.redisson.config.Config;
import redis.clients.jedis.DefaultJedisClientConfig;
import redis.clients.jedis.HostAndPort;
import redis.clients.jedis.JedisPubSub;
import redis.clients.jedis.RedisClusterClient;
import redis.clients.jedis.RedisSentinelClient;
import redis.clients.jedis.UnifiedJedis;
import redis.clients.jedis.csc.CacheConfig;

public class Discovery {
  record Client(BiConsumer<String, String> set, UnaryOperator<String> get, Consumer<String> publish) {}

  static final Set<String> heard = ConcurrentHashMap.newKeySet();
  static String name;
  static boolean isCluster;
  static int port;

  static Client jedis() {
    var seeds = Set.of(new HostAndPort("127.0.0.1", port));
    var resp3 = DefaultJedisClientConfig.builder().resp3().build();
    var cache = CacheConfig.builder().maxSize(100).build();
    UnifiedJedis jedis = isCluster
        ? RedisClusterClient.builder().nodes(seeds).clientConfig(resp3).cacheConfig(cache).build()
        : RedisSentinelClient.builder().masterName("main").sentinels(seeds).build();
    // Jedis leaves it to the application to subscribe again.
    new Thread(() -> until(() -> {
      jedis.subscribe(new JedisPubSub() {
        public void onMessage(String channel, String message) {
          heard.add(message);
        }
      }, name);
      return false;
    })).start();
    return new Client(jedis::set, jedis::get, message -> jedis.publish(name, message));
  }

  static Client lettuce() {
    RedisStringCommands<String, String> writer, reader;
    StatefulRedisPubSubConnection<String, String> subscriber;
    Consumer<String> publish;
    if (isCluster) {
      var client = io.lettuce.core.cluster.RedisClusterClient.create("redis://127.0.0.1:" + port);
      var commands = client.connect().sync();
      writer = reader = commands;
      publish = message -> commands.publish(name, message);
      subscriber = client.connectPubSub();
    } else {
      var uri = RedisURI.create("redis-sentinel://127.0.0.1:" + port + "#main");
      var client = io.lettuce.core.RedisClient.create(uri);
      var commands = client.connect().sync();
      var replica = MasterReplica.connect(client, io.lettuce.core.codec.StringCodec.UTF8, uri);
      replica.setReadFrom(ReadFrom.REPLICA);
      writer = replica.sync();
      reader = replica.sync();
      publish = message -> commands.publish(name, message);
      subscriber = client.connectPubSub();
    }
    subscriber.addListener(new RedisPubSubAdapter<>() {
      public void message(String channel, String message) {
        heard.add(message);
      }
    });
    subscriber.sync().subscribe(name);
    return new Client(writer::set, reader::get, publish);
  }

  static Client redisson() {
    var config = new Config();
    config.setCodec(StringCodec.INSTANCE);
    var address = "redis://127.0.0.1:" + port;
    if (isCluster) config.useClusterServers().addNodeAddress(address);
    else config.useSentinelServers().setMasterName("main").addSentinelAddress(address).setCheckSentinelsList(false);
    var redisson = Redisson.create(config);
    var topic = redisson.getTopic(name);
    topic.addListener(String.class, (channel, message) -> heard.add(message));
    return new Client(
        (key, value) -> redisson.getBucket(key).set(value),
        key -> redisson.<String>getBucket(key).get(),
        topic::publish);
  }

  static void until(BooleanSupplier step) {
    for (;;) {
      try {
        if (step.getAsBoolean()) return;
      } catch (RuntimeException failure) {
        System.out.println("retrying: " + failure);
      }
      java.util.concurrent.locks.LockSupport.parkNanos(50_000_000);
    }
  }

  static void check(Client client, String value) {
    until(() -> {
      client.set.accept("{b}" + name, value);
      return value.equals(client.get.apply("{b}" + name));
    });
    until(() -> {
      client.publish.accept(value);
      return heard.contains(value);
    });
  }

  public static void main(String[] args) {
    name = args[0];
    isCluster = args[1].equals("cluster");
    port = Integer.parseInt(args[2]);
    // The clients' threads would keep the process alive.
    try {
      var client = switch (name) {
        case "jedis" -> jedis();
        case "lettuce" -> lettuce();
        case "redisson" -> redisson();
        default -> throw new IllegalArgumentException(name);
      };
      check(client, "before");
      System.out.println("ready");
      until(() -> {
        client.set.accept("{b}" + name + ":count", "busy");
        return "1".equals(client.get.apply("{b}done"));
      });
      check(client, "after");
      System.exit(0);
    } catch (Throwable failure) {
      failure.printStackTrace();
      System.exit(1);
    }
  }
}
