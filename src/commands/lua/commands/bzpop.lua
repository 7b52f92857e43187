-- uses: pop-sorted, timeout
checkTimeout(args[#args])
for at = 2, #args - 1 do
  local items = popSorted(args[at], name:sub(-3), 1)
  if items[1] then return { args[at], items[1], items[2] } end
end
return false
