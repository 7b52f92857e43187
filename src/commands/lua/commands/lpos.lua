-- uses: integers, options
local key, rank, count, most = args[2], 1, nil, 0
for option, value in options(args, 4, { rank = 1, count = 1, maxlen = 1 }) do
  if option == 'rank' then
    rank = toInteger(value)
  elseif option == 'count' then
    count = toInteger(value, "COUNT can't be negative", 0)
  else
    most = toInteger(value, "MAXLEN can't be negative", 0)
  end
  if rank == 0 then
    refuse("RANK can't be zero: use 1 to start from the first match, 2 from the second ... "
      .. 'or use negative to start from the end of the list')
  end
end
local size = redis.call('llen', key)
local reach = most == 0 and size or math.min(most, size)
local toSkip, positions = math.abs(rank) - 1, {}

-- LRANGE walks to its start each time, so the pieces double in size.
local seen, piece = 0, 64
while seen < reach do
  local length = math.min(piece, reach - seen)
  local first = rank > 0 and seen or size - seen - length
  local elements = redis.call('lrange', key, first, first + length - 1)
  for step = 1, length do
    local at = rank > 0 and step or length + 1 - step
    if elements[at] == args[3] then
      toSkip = toSkip - 1
      if toSkip < 0 then
        if not count then return first + at - 1 end
        positions[#positions + 1] = first + at - 1
        if #positions == count then return positions end
      end
    end
  end
  seen, piece = seen + length, math.min(piece * 2, 65536)
end
return count and positions or false
