-- uses: in-order, options, sources, store-sorted
local stores, withScores, scores, items = name == 'zdiffstore', false, {}, {}
local sources, last = openSources(name, args, stores and 3 or 2)
for _ in options(args, last + 1, stores and {} or { withscores = 0 }) do
  withScores = true
end
eachMember(sources[1], function(member, score)
  for at = 2, #sources do
    if scoreIn(sources[at], member) then return end
  end
  scores[member] = score
  items[#items + 1] = member
  items[#items + 1] = score
end)
if stores then return storeSorted(args[2], items) end
return inOrder(scores, withScores)
