-- uses: doubles, in-order, options, sources
-- ZUNION and ZINTER.
local sources, last = openSources(name, args, 2)
local how, withScores = 'sum', false
local counts = { weights = #sources, aggregate = 1, withscores = 0 }
for option, value, _, _, at in options(args, last + 1, counts) do
  if option == 'weights' then
    for place, source in ipairs(sources) do
      source.weight = toDouble(args[at + place], 'weight value is not a float')
    end
  elseif option == 'aggregate' then
    how = value:lower()
    if how ~= 'sum' and how ~= 'min' and how ~= 'max' then refuse() end
  else
    withScores = true
  end
end
sortBySize(sources)

local function zeroIfNan(score)
  return score == score and score or 0
end

local function aggregate(total, score)
  if how == 'sum' then return zeroIfNan(total + score) end
  if how == 'min' then return score < total and score or total end
  return score > total and score or total
end

local totals = {}
if name == 'zunion' then
  for _, source in ipairs(sources) do
    eachMember(source, function(member, score)
      score = zeroIfNan(score * source.weight)
      totals[member] = totals[member] and aggregate(totals[member], score) or score
    end)
  end
else
  eachMember(sources[1], function(member, score)
    local total = zeroIfNan(score * sources[1].weight)
    for at = 2, #sources do
      local other = scoreIn(sources[at], member)
      if not other then return end
      total = aggregate(total, other * sources[at].weight)
    end
    totals[member] = total
  end)
end

return inOrder(totals, withScores)
