-- uses: compare-bytes
-- Turns a table of scores by member into a reply, in the order of a sorted set.
local function inOrder(scores, withScores)
  local members, reply = {}, {}
  for member in pairs(scores) do
    members[#members + 1] = member
  end
  -- Sorting is slow in Lua, so it is left to the proxy where the reply goes there.
  if not isAlone then
    table.sort(members, function(a, b)
      return scores[a] < scores[b] or scores[a] == scores[b] and compareBytes(a, b) < 0
    end)
  end
  for _, member in ipairs(members) do
    reply[#reply + 1] = member
    if withScores or isAlone then reply[#reply + 1] = string.format('%.17g', scores[member]) end
  end
  return isAlone and { reply, withScores and 1 or 0 } or reply
end
