-- uses: refuse
-- Gives a unit as older servers spell it, and its length in metres.
local function toUnit(text)
  local metres = ({ m = 1, km = 1000, ft = 0.3048, mi = 1609.34 })[text:lower()]
  return text:lower(), metres or refuse('unsupported unit provided. please use M, KM, FT, MI')
end
