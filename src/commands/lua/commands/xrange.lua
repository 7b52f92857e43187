-- uses: inclusive
local first, last = 3, 4
if name == 'xrevrange' then first, last = last, first end
args[first] = inclusive('start', args[first])
args[last] = inclusive('end', args[last])
return redis.call(unpack(args))
