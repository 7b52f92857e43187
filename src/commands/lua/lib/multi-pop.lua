-- uses: either, integers, timeout
-- The arguments of LMPOP and its family: the first and last key's places, the end, and the count.
local function readMultiPop(name, args, oneEnd, otherEnd)
  local at = name:find('^b') and 3 or 2
  local last = at + toInteger(args[at], 'numkeys should be greater than 0', 1)
  local side, count, used = either(args[last + 1], oneEnd, otherEnd), 1, last + 1
  if args[last + 3] and args[last + 2]:lower() == 'count' then
    count, used = toInteger(args[last + 3], 'count should be greater than 0', 1), last + 3
  end
  if #args > used then refuse() end
  if at == 3 then checkTimeout(args[2]) end
  return at + 1, last, side, count
end
