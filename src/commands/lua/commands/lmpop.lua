-- uses: multi-pop, pop-list
local first, last, side, count = readMultiPop(name, args, 'left', 'right')
for at = first, last do
  local elements = popList(args[at], side, count)
  if elements then return { args[at], elements } end
end
return false
