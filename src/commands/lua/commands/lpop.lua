-- uses: integers, pop-list
if #args > 3 then refuse("wrong number of arguments for '" .. name .. "' command") end
local count = toInteger(args[3], 'value is out of range, must be positive', 0)
return popList(args[2], name == 'lpop' and 'left' or 'right', count)
