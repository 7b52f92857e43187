local value = redis.call('get', args[2])
redis.call('del', args[2])
return value
