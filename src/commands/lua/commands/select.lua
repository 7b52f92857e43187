-- No command tells a script its database, which COPY must return to.
local reply = redis.call(unpack(args))
givenDatabase = tonumber(args[2])
return reply
