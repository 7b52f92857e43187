-- uses: inclusive, integers, options, pages
local key, group, consumer = args[2], args[3], args[4]
local leastIdle = toInteger(args[5], 'Invalid min-idle-time argument for XAUTOCLAIM')
local first, left, justId = inclusive('start', args[6]), 100, {}
for option, value in options(args, 7, { count = 1, justid = 0 }) do
  if option == 'justid' then justId = { option } else left = toInteger(value, 'COUNT must be > 0', 1) end
  if left >= 2 ^ 59 then refuse('COUNT must be > 0') end
end
local attempts = left * 10
local function fetch(from, count)
  return redis.call('xpending', key, group, from, '+', count)
end

local claimed, deleted = {}, {}
for entry in paged(first, fetch) do
  local id = entry[1]
  if left == 0 or attempts == 0 then return { id, claimed, deleted } end
  attempts = attempts - 1
  if #redis.call('xrange', key, id, id) == 0 then
    redis.call('xack', key, group, id)
    deleted[#deleted + 1] = id
    left = left - 1
  elseif entry[3] >= leastIdle then
    claimed[#claimed + 1] = redis.call('xclaim', key, group, consumer, 0, id, unpack(justId))[1]
    left = left - 1
  end
end
return { '0-0', claimed, deleted }
