-- uses: deadline, expiry
local key, when = args[2], {}
for at = 4, #args do
  local condition = args[at]:lower()
  if not condition:find('^[nx]x$') and not condition:find('^[gl]t$') then
    -- Redis prints the option as a C string, and trims line breaks from the message's end.
    refuse('Unsupported option ' .. args[at]:match('^%Z*'):gsub('[\r\n]+$', ''):gsub('[\r\n]', ' '))
  end
  when[condition] = true
end
if when.nx and (when.xx or when.gt or when.lt) then
  refuse('NX and XX, GT or LT options at the same time are not compatible')
end
if when.gt and when.lt then refuse('GT and LT options at the same time are not compatible') end
local command, ms = expiryCall(name, name:sub(1, 1) .. 'x' .. name:match('expire(.*)'), args[3])

local left = redis.call('pttl', key)
if left == -2 or left == -1 and (when.xx or when.gt) or left >= 0 and when.nx then return 0 end
if left >= 0 and (when.gt or when.lt) then
  local current
  if givenTime then
    -- A replay must decide the same, however late it runs. It may not ask for the time, but how far
    -- off a known deadline is tells it.
    redis.call('pexpireat', key, 2 ^ 52)
    current = math.min(2 ^ 52 - redis.call('pttl', key) + left, 2 ^ 63 - 1024)
  else
    current = deadlineOf(key)
  end
  local wanted = ms + (command == 'pexpire' and now() or 0)
  if when.gt and wanted <= current or when.lt and wanted >= current then
    if givenTime then redis.call('pexpireat', key, string.format('%.0f', current)) end
    return 0
  end
end
return redis.call(command, key, ms)
