-- uses: bit-range, either, integers
local key, wanted = args[2], toInteger(args[3])
if wanted ~= 0 and wanted ~= 1 then refuse('The bit argument must be 1 or 0.') end
if redis.call('strlen', key) == 0 and redis.call('exists', key) == 0 then return 0 - wanted end
if #args > 6 then refuse() end
local first = toInteger(args[4])
if either(args[6], 'bit', 'byte') == 'byte' then return redis.call(unpack(args, 1, 5)) end

-- The search goes bit by bit at the ends of the range, and by whole bytes between them.
local at, last = bitRange(key, first, toInteger(args[5]))
while at <= last do
  local bytes = at % 8 == 0 and math.floor((last + 1 - at) / 8) or 0
  if bytes > 0 then
    local found = redis.call('bitpos', key, wanted, at / 8, at / 8 + bytes - 1)
    if found >= 0 then return found end
    at = at + bytes * 8
  elseif redis.call('getbit', key, at) == wanted then
    return at
  else
    at = at + 1
  end
end
return -1
