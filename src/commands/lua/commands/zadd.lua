-- uses: batches, doubles
local FLAGS = { nx = true, xx = true, gt = true, lt = true, ch = true, incr = true }
local key, flags, first = args[2], {}, 3
while args[first] and FLAGS[args[first]:lower()] do
  flags[args[first]:lower()], first = true, first + 1
end
-- Only a member looked like an option.
if not flags.gt and not flags.lt then return redis.call(unpack(args)) end
if first > #args or (#args - first) % 2 == 0 then refuse() end
if flags.nx and flags.xx then refuse('XX and NX options at the same time are not compatible') end
if flags.nx or flags.gt and flags.lt then
  refuse('GT, LT, and/or NX options at the same time are not compatible')
end
if flags.incr and #args > first + 1 then refuse('INCR option supports a single increment-element pair') end
for at = first, #args, 2 do
  args[at] = toDouble(args[at])
end

local function improves(score, current)
  if flags.gt then return score > current end
  return score < current
end

if flags.incr then
  local current = tonumber(redis.call('zscore', key, args[first + 1]))
  if not current and flags.xx then return false end
  local score = current and current + args[first]
  -- A sum that is not a number goes to the server, which refuses it.
  if current and score == score and not improves(score, current) then return false end
  return redis.call('zincrby', key, args[first], args[first + 1])
end

-- A member may be named twice, so the scores accepted so far count as stored.
local accepted, items, count = {}, {}, 0
for at = first, #args, 2 do
  local score, member = args[at], args[at + 1]
  local current = accepted[member] or tonumber(redis.call('zscore', key, member))
  if current and improves(score, current) or not current and not flags.xx then
    accepted[member] = score
    items[#items + 1] = score
    items[#items + 1] = member
    if not current or flags.ch then count = count + 1 end
  end
end
callInBatches('zadd', key, items)
return count
