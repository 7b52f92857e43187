-- uses: batches, refuse
if #args % 2 == 1 then refuse("wrong number of arguments for 'hset' command") end
local before = redis.call('hlen', args[2])
callInBatches('hmset', args[2], args, 3)
return redis.call('hlen', args[2]) - before
