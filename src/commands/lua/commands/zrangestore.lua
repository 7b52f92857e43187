-- uses: range, store-sorted
local found, by = readRange(args, 3, true)
if by ~= 'bylex' then return storeSorted(args[2], found) end

-- The commands that go by name have no WITHSCORES.
local items = {}
for at, member in ipairs(found) do
  items[2 * at - 1] = member
  items[2 * at] = redis.call('zscore', args[3], member)
end
return storeSorted(args[2], items)
