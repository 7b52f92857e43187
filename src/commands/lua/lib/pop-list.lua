-- Gives the elements in the order in which they were popped, or false for an absent key.
local function popList(key, side, count)
  local size = redis.call('llen', key)
  if size == 0 then return false end
  count = math.min(count, size)
  if count == 0 then return {} end
  if side == 'left' then
    local elements = redis.call('lrange', key, 0, count - 1)
    redis.call('ltrim', key, count, -1)
    return elements
  end
  local tail, elements = redis.call('lrange', key, -count, -1), {}
  redis.call('ltrim', key, 0, -count - 1)
  for at = 1, count do
    elements[at] = tail[count + 1 - at]
  end
  return elements
end
