-- uses: expiry, keep-deadline, options
local key, wantsOld, condition, unit, time, command, ms = args[2]
local counts = { nx = 0, xx = 0, get = 0, keepttl = 0, ex = 1, px = 1, exat = 1, pxat = 1 }
-- An option may be repeated, but not joined by another of its kind.
for option, value in options(args, 4, counts) do
  if option == 'get' then
    wantsOld = true
  elseif option == 'nx' or option == 'xx' then
    condition = (condition or option) == option and option or refuse()
  else
    unit, time = (unit or option) == option and option or refuse(), value
  end
end
if unit and unit ~= 'keepttl' then command, ms = expiryCall(name, unit, time, true) end

local old = wantsOld and redis.call('get', key) or false
if condition and (redis.call('exists', key) == 1) ~= (condition == 'xx') then return old end
local deadline = unit == 'keepttl' and deadlineOf(key, givenTime)
local reply = redis.call('set', key, args[3])
if deadline then restoreDeadline(key, deadline) end
if command then redis.call(command, key, ms) end
if wantsOld then return old end
return reply
