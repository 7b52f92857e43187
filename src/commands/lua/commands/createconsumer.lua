-- uses: fields, refuse
-- From a script, only a successful XCLAIM creates a consumer. So the new one claims an entry,
-- which is then put back as it was.
local key, group, consumer = args[3], args[4], args[5]
if redis.call('exists', key) == 0 then
  refuse('The XGROUP subcommand requires the key to exist. Note that for CREATE you may '
    .. 'want to use the MKSTREAM option to create an empty stream automatically.')
end
for _, known in ipairs(redis.call('xinfo', 'consumers', key, group)) do
  if fieldsOf(known).name == consumer then return 0 end
end

local first = redis.call('xrange', key, '-', '+', 'count', 1)[1]
local lastId = not first and fieldsOf(redis.call('xinfo', 'stream', key))['last-generated-id']
local id = first and first[1] or redis.call('xadd', key, '*', '', '')
local pending = redis.call('xpending', key, group, id, id, 1)[1]
redis.call('xclaim', key, group, consumer, 0, id, 'force', 'justid')
if pending then
  local owner, idle, deliveries = unpack(pending, 2)
  redis.call('xclaim', key, group, owner, 0, id, 'idle', idle, 'retrycount', deliveries, 'justid')
else
  redis.call('xack', key, group, id)
end
if not first then
  redis.call('xtrim', key, 'maxlen', 0)
  redis.call('xsetid', key, lastId)
end
return 1
