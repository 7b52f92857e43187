-- uses: integers, options
-- BITFIELD_RO. BITFIELD counts as a write even when it only gets, so a replica would refuse it.
local BAD_OFFSET = 'bit offset is not an integer or out of range'

local function toField(kind, place)
  local isSigned, bits = kind:find('^i'), tonumber(kind:match('^[iu]([1-9]%d?)$') or 65)
  if bits > (isSigned and 64 or 63) then
    refuse('Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.')
  end
  local index = place:match('^#(.*)$')
  local offset = toInteger(index or place, BAD_OFFSET, 0) * (index and bits or 1)
  if offset >= 2 ^ 32 then refuse(BAD_OFFSET) end
  return { isSigned = isSigned, bits = bits, offset = offset }
end

-- A field can be too large for Lua, so it is read as its low 32 bits and the rest.
local function read(field)
  local start = math.floor(field.offset / 8)
  local bytes, high, low = redis.call('getrange', args[2], start, start + 8), 0, 0
  for index = 0, field.bits - 1 do
    local at, power = field.offset % 8 + index, field.bits - 1 - index
    local digit = math.floor((bytes:byte(math.floor(at / 8) + 1) or 0) / 2 ^ (7 - at % 8)) % 2
    if index == 0 and field.isSigned then digit = 0 - digit end
    if power < 32 then low = low + digit * 2 ^ power else high = high + digit * 2 ^ (power - 32) end
  end
  return isAlone and { high, low } or high * 2 ^ 32 + low
end

local fields, writes = {}, false
for option, first, second, third in options(args, 3, { get = 2, set = 3, incrby = 3, overflow = 1 }) do
  if option ~= 'overflow' then
    fields[#fields + 1] = toField(first, second)
    if option ~= 'get' then writes = toInteger(third) end
  elseif not ({ wrap = true, sat = true, fail = true })[first:lower()] then
    refuse('Invalid OVERFLOW type specified')
  end
end
if writes then refuse('BITFIELD_RO only supports the GET subcommand') end
redis.call('strlen', args[2])
for at, field in ipairs(fields) do
  fields[at] = read(field)
end
return fields
