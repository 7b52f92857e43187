-- uses: integers, options
-- IDLETIME and FREQ are hints for eviction, which an older server has no way to take.
local restore, isAbsolute = { name, args[2], args[3], args[4] }, false
local counts = { replace = 0, absttl = 0, idletime = 1, freq = 1 }
for option, value in options(args, 5, counts) do
  if option == 'replace' then
    restore[5] = option
  elseif option == 'absttl' then
    isAbsolute = true
  elseif option == 'idletime' then
    counts.freq = nil
    if toInteger(value) < 0 then refuse('Invalid IDLETIME value, must be >= 0') end
  else
    counts.idletime = nil
    value = toInteger(value)
    if value < 0 or value > 255 then refuse('Invalid FREQ value, must be >= 0 and <= 255') end
  end
end
-- The server refuses any other time, after it has checked that the key is free.
local isDeadline = isAbsolute and isInteger(args[3]) and tonumber(args[3]) > 0
if isDeadline then restore[3] = 0 end
local reply = redis.call(unpack(restore))
if isDeadline then redis.call('pexpireat', args[2], args[3]) end
return reply
