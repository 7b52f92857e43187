-- uses: batches
if redis.call('llen', args[2]) == 0 then return 0 end
return callInBatches(name:sub(1, -2), args[2], args, 3)
