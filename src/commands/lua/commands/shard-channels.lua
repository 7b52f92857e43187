-- uses: refuse
-- SPUBLISH, PUBSUB SHARDCHANNELS and PUBSUB SHARDNUMSUB.
if name == 'spublish' then return redis.call('publish', shardPrefix .. args[2], args[3]) end
local isListing, reply = args[2]:lower() == 'shardchannels', {}
if isListing and #args > 3 then
  refuse("unknown subcommand or wrong number of arguments for '" .. args[2] .. "'. Try PUBSUB HELP.")
end
if isListing then
  for at, channel in ipairs(redis.call(name, 'channels', shardPrefix .. (args[3] or '*'))) do
    reply[at] = channel:sub(#shardPrefix + 1)
  end
  return reply
end
for at = 3, #args do
  reply[#reply + 1] = args[at]
  reply[#reply + 1] = redis.call(name, 'numsub', shardPrefix .. args[at])[2]
end
return reply
