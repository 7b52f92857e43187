-- uses: batches, integers, keep-deadline, options, replace
local source, destination, database, mayReplace = args[2], args[3], givenDatabase, false
for option, value in options(args, 4, { replace = 0, db = 1 }) do
  if option == 'replace' then mayReplace = true else database = toInteger(value) end
  if database >= 2 ^ 31 or database < -2 ^ 31 then
    refuse('value is out of range, value must between -2147483648 and 2147483647')
  end
  if database ~= givenDatabase then
    if redis.pcall('select', database).err then refuse('DB index is out of range') end
    redis.call('select', givenDatabase)
  end
end
local isElsewhere = database ~= givenDatabase
if not isElsewhere and source == destination then
  refuse('source and destination objects are the same')
end
if not isElsewhere and not mayReplace and redis.call('exists', destination) == 1 then return 0 end

local kind = redis.call('type', source).ok
local deadline = deadlineOf(source, givenTime)
local command, items
if kind == 'none' then
  return 0
elseif kind == 'string' then
  command, items = 'set', { redis.call('get', source) }
elseif kind == 'list' then
  command, items = 'rpush', redis.call('lrange', source, 0, -1)
elseif kind == 'set' then
  command, items = 'sadd', redis.call('smembers', source)
elseif kind == 'hash' then
  command, items = 'hmset', redis.call('hgetall', source)
elseif kind == 'zset' then
  command, items = 'zadd', redis.call('zrange', source, 0, -1, 'withscores')
  for at = 1, #items, 2 do
    items[at], items[at + 1] = items[at + 1], items[at]
  end
else
  -- This is the last resort: before Redis 6, a RESTORE empties the cache of every proxy.
  command, items = 'restore', { 0, redis.call('dump', source) }
end

local function write()
  if redis.call('exists', destination) == 1 then
    if not mayReplace then return 0 end
    clear(destination)
  end
  callInBatches(command, destination, items)
  if command == 'restore' then
    -- RESTORE raises no keyspace event before Redis 6, and EXPIRE does.
    redis.call('expire', destination, 86400)
    redis.call('persist', destination)
  end
  restoreDeadline(destination, deadline)
  return 1
end

if not isElsewhere then return write() end
-- A client's script goes on in its own database, even after an error.
redis.call('select', database)
local isDone, reply = pcall(write)
redis.call('select', givenDatabase)
return isDone and reply or { err = reply }
