-- uses: expiry, options
local key, unit, time = args[2], nil, nil
for option, value in options(args, 3, { ex = 1, px = 1, exat = 1, pxat = 1, persist = 0 }) do
  if unit and unit ~= option then refuse() end
  unit, time = option, value
end
local value = redis.call('get', key)
if not value or not unit then return value end
if unit ~= 'persist' then
  local command, ms = expiryCall(name, unit, time, true)
  redis.call(command, key, ms)
elseif redis.call('pttl', key) >= 0 then
  -- PERSIST raises no keyspace event before Redis 6, and EXPIRE does.
  redis.call('expire', key, 86400)
  redis.call('persist', key)
end
return value
