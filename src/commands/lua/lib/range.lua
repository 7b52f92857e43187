-- uses: integers, options
-- Reads the range of ZRANGE or ZRANGESTORE, whose source stands at `at`, with an older command.
local function readRange(args, at, stores)
  local counts = { byscore = 0, bylex = 0, rev = 0, limit = 2, withscores = not stores and 0 or nil }
  local by, direction, withScores, offset, count = '', '', false, '0', '-1'
  for option, first, second in options(args, at + 3, counts) do
    if option == 'withscores' then
      withScores = true
    elseif option == 'rev' then
      direction, counts.rev = option, nil
    elseif option == 'limit' then
      offset, count = toInteger(first) and first, toInteger(second) and second
    else
      by, counts.byscore, counts.bylex = option, nil, nil
    end
  end
  if by == '' and count ~= '-1' then
    refuse('syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX')
  end
  if by == 'bylex' and withScores then
    refuse('syntax error, WITHSCORES not supported in combination with BYLEX')
  end
  local rest = by == '' and {} or { 'limit', offset, count }
  if withScores or stores and by ~= 'bylex' then rest[#rest + 1] = 'withscores' end
  return redis.call('z' .. direction .. 'range' .. by, args[at], args[at + 1], args[at + 2], unpack(rest)), by
end
