-- uses: fields, integers, now
-- XINFO STREAM FULL, with the fields that Redis 6 gives.
local key, count, time = args[3], -1, now()
if #args == 6 and args[5]:lower() == 'count' then
  count = toInteger(args[6])
elseif #args > 4 then
  refuse("unknown subcommand or wrong number of arguments for '" .. args[2] .. "'. Try XINFO HELP.")
end
count = count < 0 and 10 or count == 0 and 2 ^ 52 or math.min(count, 2 ^ 52)

local function describeConsumer(group, consumer)
  local pending = {}
  for at, entry in ipairs(redis.call('xpending', key, group, '-', '+', count, consumer.name)) do
    pending[at] = { entry[1], time - entry[3], entry[4] }
  end
  return {
    'name', consumer.name,
    'seen-time', time - consumer.idle,
    'pel-count', consumer.pending,
    'pending', pending,
  }
end

local function describeGroup(group)
  local pending, consumers = {}, {}
  for at, entry in ipairs(redis.call('xpending', key, group.name, '-', '+', count)) do
    pending[at] = { entry[1], entry[2], time - entry[3], entry[4] }
  end
  for at, consumer in ipairs(redis.call('xinfo', 'consumers', key, group.name)) do
    consumers[at] = describeConsumer(group.name, fieldsOf(consumer))
  end
  return {
    'name', group.name,
    'last-delivered-id', group['last-delivered-id'],
    'pel-count', group.pending,
    'pending', pending,
    'consumers', consumers,
  }
end

local stream, groups = fieldsOf(redis.call('xinfo', 'stream', key)), {}
for at, group in ipairs(redis.call('xinfo', 'groups', key)) do
  groups[at] = describeGroup(fieldsOf(group))
end
return {
  'length', stream.length,
  'radix-tree-keys', stream['radix-tree-keys'],
  'radix-tree-nodes', stream['radix-tree-nodes'],
  'last-generated-id', stream['last-generated-id'],
  'entries', redis.call('xrange', key, '-', '+', 'count', count),
  'groups', groups,
}
