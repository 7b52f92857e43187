-- Gives members and scores in turn.
local function popSorted(key, side, count)
  count = math.min(count, redis.call('zcard', key))
  if count == 0 then return {} end
  local isMin = side == 'min'
  local items = redis.call(isMin and 'zrange' or 'zrevrange', key, 0, count - 1, 'withscores')
  redis.call('zremrangebyrank', key, isMin and 0 or -count, isMin and count - 1 or -1)
  return items
end
