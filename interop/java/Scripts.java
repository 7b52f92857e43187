// Redisson's methods whose own scripts call what Redis 5 lacks. Arguments: two sidecars' ports.
// Objects that are used together share a hash tag, so that this runs over a Cluster too.

import java.time.Duration;
import java.util.List;
import java.util.TreeSet;
import org.redisson.Redisson;
import org.redisson.api.RedissonClient;
import org.redisson.config.Config;

public class Scripts {
  static void expect(Object got, String wanted) {
    if (!String.valueOf(got).equals(wanted)) throw new AssertionError(got + " is not " + wanted);
  }

  static RedissonClient connect(String port) {
    var config = new Config();
    config.useSingleServer().setAddress("redis://127.0.0.1:" + port);
    return Redisson.create(config);
  }

  static void check(RedissonClient writer, RedissonClient reader, String tag) {
    writer.getBucket(tag + "bucket").set("value");
    var bucket = reader.getBucket(tag + "bucket");
    expect(bucket.expireIfSet(Duration.ofHours(1)), "false");
    expect(bucket.expireIfNotSet(Duration.ofHours(1)), "true");
    expect(bucket.expireIfGreater(Duration.ofMinutes(1)), "false");
    expect(bucket.expireIfGreater(Duration.ofHours(3)), "true");
    expect(bucket.expireIfLess(Duration.ofHours(2)), "true");
    expect(Math.round(bucket.remainTimeToLive() / 3_600_000.0), "2");

    writer.getMapCache(tag + "map").put("field", "value");
    var map = reader.getMapCache(tag + "map");
    expect(map.randomKeys(1), "[field]");
    expect(map.randomEntries(1), "{field=value}");
    expect(map.copy(tag + "copy"), "true");
    expect(writer.getMapCache(tag + "copy").get("field"), "value");

    writer.getSetCache(tag + "left").addAll(List.of("a", "b"));
    writer.getSetCache(tag + "right").addAll(List.of("b", "c"));
    var left = reader.getSetCache(tag + "left");
    expect(new TreeSet<>(left.readUnion(tag + "right")), "[a, b, c]");
    expect(left.readIntersection(tag + "right"), "[b]");
    expect(left.readDiff(tag + "right"), "[a]");
    expect(left.countIntersection(tag + "right"), "1");

    var lock = writer.getLock(tag + "lock");
    expect(lock.tryLock(), "true");
    expect(reader.getLock(tag + "lock").tryLock(), "false");
    lock.unlock();
  }

  public static void main(String[] args) {
    // The clients' threads would keep the process alive.
    try {
      RedissonClient first = connect(args[0]), second = connect(args[1]);
      check(first, second, "{a}");
      check(second, first, "{b}");
      System.exit(0);
    } catch (Throwable failure) {
      failure.printStackTrace();
      System.exit(1);
    }
  }
}
