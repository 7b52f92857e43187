-- uses: batches, replace
-- Replaces a key with a sorted set. The items alternate between members and scores.
local function storeSorted(key, items)
  clear(key)
  for at = 1, #items, 2 do
    items[at], items[at + 1] = items[at + 1], items[at]
  end
  callInBatches('zadd', key, items)
  return #items / 2
end
