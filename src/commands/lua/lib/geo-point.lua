-- uses: doubles
local LONGITUDES, LATITUDES, CELLS = 180, 85.05112878, 2 ^ 26

local function toPoint(longitude, latitude)
  longitude, latitude = toDouble(longitude), toDouble(latitude)
  if math.abs(longitude) > LONGITUDES or math.abs(latitude) > LATITUDES then
    refuse(string.format('invalid longitude,latitude pair %f,%f', longitude, latitude))
  end
  return { longitude, latitude }
end

local function cellOf(value, limit)
  return math.floor((value + limit) / (2 * limit) * CELLS)
end
