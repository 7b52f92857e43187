-- The server's time, in Unix milliseconds. A script that is replicated as text cannot write after it.
local function now()
  local time = redis.call('time')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
