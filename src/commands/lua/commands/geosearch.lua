-- uses: geo-request, store-sorted
-- Searches a circle with GEORADIUS_RO, and keeps what is also inside the box, if there is one.
local search = readSearch(name, args)
local source, destination, metres = search.source, search.destination, search.metres
local EARTH_RADIUS, RADIANS = 6372797.560856, math.pi / 180

local function northSouth(fromLatitude, toLatitude)
  return EARTH_RADIUS * math.abs(toLatitude * RADIANS - fromLatitude * RADIANS)
end

-- This is the haversine formula. GEORADIUS gives a distance to four places only.
local function distance(fromLongitude, fromLatitude, toLongitude, toLatitude)
  local across = math.sin((toLongitude * RADIANS - fromLongitude * RADIANS) / 2)
  if across == 0 then return northSouth(fromLatitude, toLatitude) end
  local from, to = fromLatitude * RADIANS, toLatitude * RADIANS
  local along = math.sin((to - from) / 2)
  local square = along * along + math.cos(from) * math.cos(to) * across * across
  return 2 * EARTH_RADIUS * math.asin(math.sqrt(square))
end

-- A stored point is the middle of its cell. The server prints it to 17 places, which loses bits.
local function exactPoint(printed)
  local point = {}
  for axis, limit in ipairs({ LONGITUDES, LATITUDES }) do
    local cell = cellOf(printed[axis], limit)
    local low, high = cell / CELLS * (2 * limit) - limit, (cell + 1) / CELLS * (2 * limit) - limit
    point[axis] = math.min((low + high) / 2, limit)
  end
  return point
end

local circle = search.point and { 'georadius_ro', source, unpack(search.point) }
  or { 'georadiusbymember_ro', source, search.member }
local function append(...)
  for _, value in ipairs({ ... }) do
    circle[#circle + 1] = value
  end
end
-- No point of a box is further from its centre than half its width plus half its height.
append(search.radius or (search.width + search.height) / 2 * 1.001, search.unit)
-- ANY is dropped, since the nearest matches are as good as any.
append('withdist', 'withhash', 'withcoord', search.order or search.count and 'asc')
if search.count and search.radius then append('count', search.count) end
local found, centre = redis.call(unpack(circle)), search.point
if #found > 0 and not centre then centre = exactPoint(redis.call('geopos', source, search.member)[1]) end

local function withExtras(match)
  local fields = { match[1] }
  for at, extra in ipairs({ 'withdist', 'withhash', 'withcoord' }) do
    if search.extras[extra] then fields[#fields + 1] = match[at + 1] end
  end
  return fields[2] and fields or match[1]
end

local matches, items = {}, {}
for _, match in ipairs(found) do
  local member, longitude, latitude = match[1], unpack(exactPoint(match[4]))
  local isInside = search.radius
    or northSouth(latitude, centre[2]) <= search.height * metres / 2
      and distance(longitude, latitude, centre[1], latitude) <= search.width * metres / 2
  if isInside then
    matches[#matches + 1] = withExtras(match)
    if destination then
      items[#items + 1] = member
      items[#items + 1] = search.storesDistance and distance(centre[1], centre[2], longitude, latitude) / metres
        or redis.call('zscore', source, member)
    end
    if #matches == tonumber(search.count or 0) then break end
  end
end
if destination then return storeSorted(destination, items) end
return matches
