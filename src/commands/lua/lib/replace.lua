-- uses: refuse
-- Deletes a key that is about to be written anew. It fails, having changed nothing, if the writes
-- that follow could not be made.
local function clear(key)
  -- A full server judges a script by its first write, and would allow DEL. This one is refused
  -- there, and changes nothing elsewhere.
  local room = redis.pcall('setrange', key, 0, '')
  if type(room) == 'table' and not room.err:find('WRONGTYPE') then redis.call('setrange', key, 0, '') end

  -- While a Cluster slot is migrating, a script may not touch a key that is absent from it.
  local neighbour = key:find('^[^{]*{[^}]+}') and key or key:find('^[^}]+$') and '{' .. key .. '}'
  local probe = neighbour and redis.pcall('exists', neighbour .. ':trackside:absent')
  if type(probe) == 'table' and probe.err:find('non local') then
    -- The proxy repeats what gets TRYAGAIN, and a client's script may have written already.
    if isAlone then refuse('Multiple keys request during rehashing of slot', 'TRYAGAIN') end
    refuse('Script attempted to access a non local key in a cluster node')
  end
  redis.call('del', key)
end
