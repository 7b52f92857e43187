-- uses: stream-ids
-- The 'start' or 'end' of a range, as the inclusive bound that every server takes.
local function inclusive(side, bound)
  if bound == '-' or bound == '+' then return bound end
  local excluded, isStart = bound:match('^%((.+)$'), side == 'start'
  local time, sequence = toId(excluded or bound, isStart and '0' or LAST_PART)
  if not excluded then return time .. '-' .. sequence end
  return (isStart and idAfter or idBefore)(time, sequence)
    or refuse('invalid ' .. side .. ' ID for the interval')
end
