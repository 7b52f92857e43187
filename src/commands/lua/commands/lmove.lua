-- uses: either, timeout
local source, from, to = args[2], either(args[4], 'left', 'right'), either(args[5], 'left', 'right')
if args[6] then checkTimeout(args[6]) end
local element = redis.call('lindex', source, from == 'left' and 0 or -1)
if not element then return false end
-- The push comes first because it is the step that can fail, on a wrong type or a full server.
-- Moving an element to the end that it came from leaves the list as it was, in either order.
redis.call(to == 'left' and 'lpush' or 'rpush', args[3], element)
redis.call(from == 'left' and 'lpop' or 'rpop', source)
return element
