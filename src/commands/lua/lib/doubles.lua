-- uses: refuse
-- Redis takes all that C's strtod does, but for spaces, NaN, and what a double cannot hold.
local function toDouble(text, message)
  local value = not text:find('[%s%z]') and tonumber(text)
  local isLost = value == 0 and text:find('^[^eEpP]*[1-9]')
    or (value == 1 / 0 or value == -1 / 0) and not text:find('[iI]')
  if value and value == value and not isLost then return value end
  refuse(message or 'value is not a valid float')
end
