-- uses: refuse
-- A script never waits, so a timeout is only checked. Redis reads it as a long double.
local function checkTimeout(text)
  local seconds = not text:find('[%s%z]') and tonumber(text)
  if not seconds or seconds ~= seconds then refuse('timeout is not a float or out of range') end
  local ms = math.ceil(seconds * 1000)
  if ms < 0 or ms >= 2 ^ 63 then refuse('timeout is negative') end
end
