-- uses: refuse
local function isInteger(text)
  local sign, digits = text:match('^(%-?)([1-9]%d*)$')
  if not digits then return text == '0' end
  return #digits < 19 or #digits == 19 and digits <= '922337203685477580' .. (7 + #sign)
end

-- The number is rounded beyond 2^53, so what goes on to the server is the text.
local function toInteger(text, message, least)
  if isInteger(text) and not (least and tonumber(text) < least) then return tonumber(text) end
  refuse(message or 'value is not an integer or out of range')
end
