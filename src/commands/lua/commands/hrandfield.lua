-- uses: random
local count, isPaired = readCount(args, 'withvalues')
-- For a script that is replicated as text the server sorts HKEYS, so a replay chooses the same.
local fields, reply = redis.call('hkeys', args[2]), {}
for _, position in ipairs(choosePositions(#fields, count)) do
  reply[#reply + 1] = fields[position]
  if isPaired then reply[#reply + 1] = redis.call('hget', args[2], fields[position]) end
end
return args[3] and reply or reply[1] or false
