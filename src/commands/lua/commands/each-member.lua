-- SMISMEMBER and ZMSCORE.
local command, replies = name == 'zmscore' and 'zscore' or 'sismember', {}
for at = 3, #args do
  replies[at - 2] = redis.call(command, args[2], args[at])
end
return replies
