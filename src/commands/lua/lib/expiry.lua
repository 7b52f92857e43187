-- uses: integers, now
-- The older command that sets an expiry, and its argument. The unit is 'ex', 'px', 'exat' or 'pxat'.
local function expiryCall(name, unit, text, mustBePositive)
  local value, isRelative = toInteger(text), #unit == 2
  local ms = unit:find('^e') and value ~= 0 and text .. '000' or text
  local overflows = not isInteger(ms) or isRelative and #ms > 18 and ms + (givenTime or now()) >= 2 ^ 63
  if overflows or mustBePositive and value <= 0 then
    refuse("invalid expire time in '" .. name .. "' command")
  end
  if not isRelative then return 'pexpireat', ms end
  -- A script that is replicated as text would start a relative time anew at each replay.
  if givenTime then return 'pexpireat', string.format('%.0f', ms + givenTime) end
  return 'pexpire', ms
end
