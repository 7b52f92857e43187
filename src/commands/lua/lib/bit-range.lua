-- Turns indexes that may count from the end into the first and last bit of a string.
local function bitRange(key, first, last)
  local size = redis.call('strlen', key) * 8
  if first < 0 then first = math.max(size + first, 0) end
  if last < 0 then last = math.max(size + last, 0) end
  return first, math.min(last, size - 1)
end
