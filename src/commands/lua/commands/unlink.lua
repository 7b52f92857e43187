return redis.call('del', unpack(args, 2))
