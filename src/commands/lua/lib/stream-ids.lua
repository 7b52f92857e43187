-- uses: refuse
-- The two parts of a stream ID are too large for Lua's numbers, so they stay digits.
local LAST_PART = '18446744073709551615'

local function withoutZeros(digits)
  return digits:match('^0*(%d+)$')
end

local function successor(digits)
  local head, digit, nines = ('0' .. digits):match('^(.-)([0-8])(9*)$')
  return withoutZeros(head .. (digit + 1) .. string.rep('0', #nines))
end

local function predecessor(digits)
  local head, digit, zeros = digits:match('^(.-)([1-9])(0*)$')
  return withoutZeros(head .. (digit - 1) .. string.rep('9', #zeros))
end

local function toId(text, missingSequence)
  local time, sequence = text:match('^(.-)%-(.*)$')
  local parts = { time or text, sequence or missingSequence }
  for at, part in ipairs(parts) do
    part = #text < 128 and part:match('^%s*%+?0*(%d+)$')
    if not part or #part > 20 or #part == 20 and part > LAST_PART then
      refuse('Invalid stream ID specified as stream command argument')
    end
    parts[at] = part
  end
  return parts[1], parts[2]
end

-- Each gives nothing where there is no such ID.
local function idAfter(time, sequence)
  if sequence ~= LAST_PART then return time .. '-' .. successor(sequence) end
  if time ~= LAST_PART then return successor(time) .. '-0' end
end

local function idBefore(time, sequence)
  if sequence ~= '0' then return time .. '-' .. predecessor(sequence) end
  if time ~= '0' then return predecessor(time) .. '-' .. LAST_PART end
end
