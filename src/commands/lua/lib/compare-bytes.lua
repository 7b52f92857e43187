-- Lua's own comparison follows the server's locale.
local function compareBytes(a, b)
  for at = 1, math.min(#a, #b) do
    local difference = a:byte(at) - b:byte(at)
    if difference ~= 0 then return difference end
  end
  return #a - #b
end
