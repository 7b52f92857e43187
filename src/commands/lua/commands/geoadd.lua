-- uses: geo-point
local FLAGS, flags, at = { nx = true, xx = true, ch = true }, {}, 3
local zadd = { 'zadd', args[2] }
while args[at] and FLAGS[args[at]:lower()] do
  flags[args[at]:lower()], zadd[at], at = true, args[at], at + 1
end
if at > #args or (#args - at) % 3 ~= 2 or flags.nx and flags.xx then refuse() end

-- A point's score has the bits of its two coordinates in turn, with the latitude's lowest.
local function spread(cell)
  local bits = 0
  for place = 0, 26 do
    bits = bits + math.floor(cell / 2 ^ place) % 2 * 4 ^ place
  end
  return bits
end

for place = at, #args, 3 do
  local point = toPoint(args[place], args[place + 1])
  zadd[#zadd + 1] = 2 * spread(cellOf(point[1], LONGITUDES)) + spread(cellOf(point[2], LATITUDES))
  zadd[#zadd + 1] = args[place + 2]
end
return redis.call(unpack(zadd))
