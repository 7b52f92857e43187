-- uses: bit-range, either, integers
local key = args[2]
if redis.call('strlen', key) == 0 and redis.call('exists', key) == 0 then return 0 end
if #args > 5 then refuse() end
local first, last = toInteger(args[3]), toInteger(args[4])
if first < 0 and last < first then return 0 end
if either(args[5], 'bit', 'byte') == 'byte' then return redis.call(unpack(args, 1, 4)) end

-- Whole bytes are counted, less the bits of the outer two that are beyond the range.
first, last = bitRange(key, first, last)
if first > last then return 0 end
local count = redis.call('bitcount', key, math.floor(first / 8), math.floor(last / 8))
for at = first - first % 8, first - 1 do
  count = count - redis.call('getbit', key, at)
end
for at = last + 1, last - last % 8 + 7 do
  count = count - redis.call('getbit', key, at)
end
return count
