-- uses: options, sources
-- SINTERCARD and ZINTERCARD, which find their faults in different orders.
local sources, last, limit = nil, nil, 0
if name == 'zintercard' then
  sources, last = openSources(name, args, 2)
else
  last = 2 + toInteger(args[2], 'numkeys should be greater than 0', 1)
  if last > #args then refuse("Number of keys can't be greater than number of args") end
end
for _, value in options(args, last + 1, { limit = 1 }) do
  limit = toInteger(value, "LIMIT can't be negative", 0)
end
if not sources then
  for at = 3, last do
    redis.call('scard', args[at])
  end
  sources = openSources(name, args, 2)
end

sortBySize(sources)
local count = 0
eachMember(sources[1], function(member)
  for at = 2, #sources do
    if not scoreIn(sources[at], member) then return false end
  end
  count = count + 1
  return count == limit
end)
return count
