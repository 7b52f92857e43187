-- uses: deadline
-- Gives a key the deadline that deadlineOf(key, givenTime) found, if it found one.
local function restoreDeadline(key, deadline)
  if deadline < 0 then return end
  local ms = givenTime and math.max(deadline - givenTime, 1) or deadline
  redis.call(givenTime and 'pexpire' or 'pexpireat', key, string.format('%.0f', ms))
end
