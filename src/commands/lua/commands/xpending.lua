-- uses: inclusive, integers, pages
if #args < 6 or #args > 9 then refuse() end
local key, group, at, leastIdle = args[2], args[3], 4, 0
if args[4]:lower() == 'idle' then at, leastIdle = 6, toInteger(args[5]) end
if #args < at + 2 then refuse() end
local wanted = toInteger(args[at + 2])
local first, last = inclusive('start', args[at]), inclusive('end', args[at + 1])
local function fetch(from, count)
  return redis.call(name, key, group, from, last, count, unpack(args, at + 3, math.min(#args, at + 3)))
end

local entries = {}
for entry in paged(first, fetch) do
  if #entries >= wanted then break end
  if entry[3] >= leastIdle then entries[#entries + 1] = entry end
end
return entries
