-- uses: geo-unit
if #args > 5 then refuse() end
local distance = redis.call(name, args[2], args[3], args[4], (toUnit(args[5])))
-- Redis 3.2 gives an empty string for an absent key.
return distance ~= '' and distance
