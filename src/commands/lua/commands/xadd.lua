-- uses: integers, pages, stream-ids
-- XADD and XTRIM.
local key, isAdding, at = args[2], name == 'xadd', 3
local mayCreate, strategy, threshold, isApproximate, limit = true
while at <= #args do
  local option = args[at]:lower()
  if option == 'nomkstream' and isAdding then
    mayCreate = false
  elseif option == 'limit' and at < #args then
    at = at + 1
    limit = toInteger(args[at])
    if limit < 0 then refuse('The LIMIT argument must be >= 0.') end
  elseif (option == 'maxlen' or option == 'minid') and at < #args then
    if strategy then refuse('syntax error, MAXLEN and MINID options at the same time are not compatible') end
    local hasPrecision = at + 1 < #args and args[at + 1]:find('^[~=]$')
    strategy, isApproximate = option, hasPrecision and args[at + 1] == '~'
    at = at + (hasPrecision and 2 or 1)
    -- Under MINID the threshold is the last ID to remove, if there is one.
    if option == 'minid' then threshold = idBefore(toId(args[at], '0')) else threshold = toInteger(args[at]) end
    if option == 'maxlen' and threshold < 0 then refuse('The MAXLEN argument must be >= 0.') end
  elseif isAdding then
    break
  else
    refuse()
  end
  at = at + 1
end

local id = args[at] or '*'
local time = id:match('^(.*)%-%*$')
-- Only a field or a value looked like an option.
if mayCreate and strategy ~= 'minid' and not limit and not time then return redis.call(unpack(args)) end
if time then time = toId(time .. '-0') elseif id ~= '*' then id = table.concat({ toId(id, '0') }, '-') end
if limit and limit > 0 and not strategy then
  refuse('syntax error, LIMIT cannot be used without specifying a trimming strategy')
end
if not isAdding and not strategy then refuse('syntax error, XTRIM must be called with a trimming strategy') end
if limit and not isApproximate then refuse('syntax error, LIMIT cannot be used without the special ~ option') end

-- This goes by MAXLEN, which is all that Redis 5 has.
local function trim()
  local length, excess = redis.call('xlen', key), 0
  -- Redis limits an approximate trim to 10,000 entries, with its default size of nodes.
  local most = (limit == 0 or not isApproximate) and length or limit or 10000
  if strategy == 'maxlen' then
    excess = math.min(length - threshold, most)
  elseif threshold then
    local function fetch(from, count)
      return redis.call('xrange', key, from, threshold, 'count', count)
    end
    for _ in paged('-', fetch) do
      excess = excess + 1
      if excess == most then break end
    end
  end
  if excess <= 0 then return 0 end
  if isApproximate then return redis.call('xtrim', key, 'maxlen', '~', length - excess) end
  return redis.call('xtrim', key, 'maxlen', length - excess)
end
if not isAdding then return trim() end

if #args - at < 2 or (#args - at) % 2 == 1 then refuse("wrong number of arguments for 'xadd' command") end
if id == '0-0' then refuse('The ID specified in XADD must be greater than 0-0') end
-- A script cannot pass more to one command, and one entry cannot be added in parts.
if #args - at > 7900 then
  refuse('Trackside: with these options, an entry of over 3950 fields needs Redis 7.0')
end
local exists = redis.call('exists', key) == 1
if not exists and not mayCreate then return false end

local function lastId()
  local info = exists and redis.call('xinfo', 'stream', key) or {}
  for place = 1, #info, 2 do
    if info[place] == 'last-generated-id' then return info[place + 1] end
  end
  return '0-0'
end

if time then
  local lastTime, sequence = toId(lastId())
  -- With no sequence number left, the server refuses the ID as too small.
  local isNext = time == lastTime and sequence ~= LAST_PART
  id = time .. '-' .. (isNext and successor(sequence) or time == '0' and '1' or '0')
end
id = redis.call('xadd', key, id, unpack(args, at + 1))
trim()
return id
