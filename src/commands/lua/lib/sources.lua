-- uses: integers
-- The inputs of ZUNION and its family, whose number stands at `at`, and the place of the last.
-- A plain set counts as a sorted set whose scores are 1.
local function openSources(name, args, at)
  local last, sources = at + toInteger(args[at]), {}
  if last <= at then refuse("at least 1 input key is needed for '" .. name .. "' command") end
  if last > #args then refuse() end
  for place = 1, last - at do
    local key = args[at + place]
    local isSet = redis.call('type', key).ok == 'set'
    local size = redis.call(isSet and 'scard' or 'zcard', key)
    sources[place] = { key = key, isSet = isSet, size = size, place = place, weight = 1 }
  end
  return sources, last
end

-- Redis takes the smallest first, and a sum of doubles depends on its order.
local function sortBySize(sources)
  table.sort(sources, function(a, b)
    return a.size < b.size or (a.size == b.size and a.place < b.place)
  end)
end

local function scoreIn(source, member)
  if source.isSet then return redis.call('sismember', source.key, member) == 1 and 1 end
  return tonumber(redis.call('zscore', source.key, member))
end

-- Calls visit(member, score) for each member, until it gives true.
local function eachMember(source, visit)
  if source.isSet then
    for _, member in ipairs(redis.call('smembers', source.key)) do
      if visit(member, 1) then return end
    end
    return
  end
  for from = 0, source.size - 1, 1000 do
    local items = redis.call('zrange', source.key, from, from + 999, 'withscores')
    for at = 1, #items, 2 do
      if visit(items[at], tonumber(items[at + 1])) then return end
    end
  end
end
