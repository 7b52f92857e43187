-- uses: random
local count, isPaired = readCount(args, 'withscores')
local reply = {}
for _, position in ipairs(choosePositions(redis.call('zcard', args[2]), count)) do
  local item = redis.call('zrange', args[2], position - 1, position - 1, 'withscores')
  reply[#reply + 1] = item[1]
  if isPaired then reply[#reply + 1] = item[2] end
end
return args[3] and reply or reply[1] or false
