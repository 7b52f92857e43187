-- uses: now
-- Gives -2 for an absent key and -1 for one with no deadline, as PTTL does. With a time, it counts
-- from that, and does not read the clock.
local function deadlineOf(key, time)
  -- The sum is exact only if the clock did not tick while PTTL ran.
  while true do
    local before = time or now()
    local left = redis.call('pttl', key)
    if left < 0 then return left end
    if time or now() == before then return math.min(before + left, 2 ^ 63 - 1024) end
  end
end
