-- uses: integers
-- This is Lehmer's generator. Lua's own belongs to the client's script, and before Redis 7 it starts
-- each script from the same state.
local function randomFrom(least, most)
  givenSeed = givenSeed * 48271 % 2147483647
  return least + math.floor(givenSeed / 2147483647 * (most - least + 1))
end

-- The count of HRANDFIELD or ZRANDMEMBER, and whether values are wanted.
local function readCount(args, option)
  local count, isPaired = toInteger(args[3] or '1'), #args > 3
  if args[3] == '-9223372036854775808' then
    refuse('value is out of range, value must between -9223372036854775807 and 9223372036854775807')
  end
  if #args > 4 or isPaired and args[4]:lower() ~= option then refuse() end
  if isPaired and math.abs(count) >= 2 ^ 62 then refuse('value is out of range') end
  -- A script builds its whole reply in the server's memory, and no output limit stops it.
  if count < -1000000 then refuse('Trackside: a count below -1000000 needs Redis 6.2') end
  return count, isPaired
end

-- Chooses positions from 1 to size. A negative count allows repeats.
local function choosePositions(size, count)
  local positions, moved = {}, {}
  if size == 0 then return positions end
  for at = 1, count < 0 and -count or math.min(count, size) do
    if count < 0 then
      positions[at] = randomFrom(1, size)
    elseif count >= size then
      positions[at] = at
    else
      -- This is a shuffle that stores only the places it has changed.
      local other = randomFrom(at, size)
      positions[at] = moved[other] or other
      moved[other] = moved[at] or at
    end
  end
  return positions
end
