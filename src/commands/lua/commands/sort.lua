-- uses: compare-bytes, integers, options
-- SORT counts as a write even without STORE, so SORT_RO is built from read commands.
local key, isDescending, order, offset, count = args[2], false, 'numeric', 0, -1
local by, gets, isUnsorted = '#', {}, false
for option, first, second in options(args, 3, { asc = 0, desc = 0, alpha = 0, limit = 2, by = 1, get = 1 }) do
  if option == 'alpha' then
    order = option
  elseif option == 'limit' then
    offset, count = math.max(toInteger(first), 0), toInteger(second)
  elseif option == 'by' and not first:find('*', 1, true) then
    isUnsorted = true
  elseif option == 'asc' or option == 'desc' then
    isDescending = option == 'desc'
  elseif isCluster then
    refuse(option:upper() .. ' option of SORT denied in Cluster mode.')
  elseif option == 'by' then
    by = first
  else
    gets[#gets + 1] = first
  end
end
if isUnsorted then order = 'unsorted' end

local function lookUp(pattern, element)
  if pattern == '#' then return element end
  local prefix, rest = pattern:match('^(.-)%*(.*)$')
  if not prefix then return false end
  local suffix, field = rest:match('^(.-)%->(.+)$')
  local other = prefix .. element .. (suffix or rest)
  if redis.call('type', other).ok ~= (field and 'hash' or 'string') then return false end
  if field then return redis.call('hget', other, field) end
  return redis.call('get', other)
end

-- Reads a number as C's strtod does, for which the empty string is zero.
local function toScore(text)
  text = text:match('^%Z*')
  if text == '' then return 0 end
  local score = not text:find('%s$') and tonumber(text)
  if not score or score ~= score then return nil end
  if math.abs(score) == math.huge and not text:lower():find('inf') then return nil end
  return score
end

-- ALPHA follows the server's locale, as Lua's own comparison does. Equal scores go by bytes.
local function compare(a, b)
  if a.weight == b.weight then
    return order == 'numeric' and compareBytes(a.element, b.element) or 0
  end
  if not a.weight or not b.weight then return a.weight and 1 or -1 end
  return a.weight < b.weight and -1 or b.weight < a.weight and 1 or 0
end

local kind = redis.call('type', key).ok
local elements = kind == 'set' and redis.call('smembers', key)
  or redis.call(kind == 'zset' and 'zrange' or 'lrange', key, 0, -1)
local rows = {}
for place, element in ipairs(elements) do
  local weight = order ~= 'unsorted' and lookUp(by, element)
  if order == 'numeric' then
    weight = toScore(weight or '')
    if not weight then refuse("One or more scores can't be converted into double") end
  elseif weight then
    weight = weight:match('^%Z*')
  end
  local isReversed = order == 'unsorted' and isDescending and kind ~= 'set'
  rows[isReversed and #elements + 1 - place or place] =
    { element = element, weight = weight, place = place }
end
if order ~= 'unsorted' then
  table.sort(rows, function(a, b)
    local difference = compare(a, b)
    if difference == 0 then return a.place < b.place end
    return (difference < 0) ~= isDescending
  end)
end

local reply = {}
for at = offset + 1, count < 0 and #elements or math.min(offset + count, #elements) do
  for _, get in ipairs(gets[1] and gets or { '#' }) do
    reply[#reply + 1] = lookUp(get, rows[at].element)
  end
end
return reply
