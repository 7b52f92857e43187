-- uses: refuse
if #args > 2 then refuse() end
return redis.call(name)
