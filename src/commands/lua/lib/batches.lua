-- Lua's unpack stops near 8,000 values, so a long command is sent as several.
-- The size is even, which keeps pairs together.
local function callInBatches(command, key, items, first)
  local reply
  for at = first or 1, #items, 1000 do
    reply = redis.call(command, key, unpack(items, at, math.min(at + 999, #items)))
  end
  return reply
end
