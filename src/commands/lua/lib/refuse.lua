-- Ends the command with an error. Redis 7 raises errors as tables, which older servers cannot take.
local function refuse(message, code)
  message = (code or 'ERR') .. ' ' .. (message or 'syntax error')
  error(redis.REDIS_VERSION and { err = message } or message, 0)
end
