-- uses: multi-pop, pop-sorted
local first, last, side, count = readMultiPop(name, args, 'min', 'max')
for at = first, last do
  local items, popped = popSorted(args[at], side, count), {}
  for place = 1, #items, 2 do
    popped[#popped + 1] = { items[place], items[place + 1] }
  end
  if popped[1] then return { args[at], popped } end
end
return false
