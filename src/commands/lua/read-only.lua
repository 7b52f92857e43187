-- Goes ahead of the user's script in EVAL_RO. All scripts share one Lua state, so nothing global
-- is changed: local names hide the real `redis`, and every other way of reaching it.
-- The last two of ARGV list commands between spaces: the writes that the server may not know, and
-- those that are known to write nothing.
local redis, _G, getfenv, load, loadstring = (function(real, globals, harmless, writes)
  local REFUSAL = 'ERR Write commands are not allowed from read-only scripts.'

  local function mayWrite(name)
    if type(name) ~= 'string' or harmless:find(' ' .. name:lower() .. ' ', 1, true) then
      return false
    end
    -- PFCOUNT is flagged as a read, but stores its count in the key.
    if name:lower() == 'pfcount' or writes:find(' ' .. name:lower() .. ' ', 1, true) then return true end
    -- The server knows its modules' commands, and refuses an unknown one in its own words.
    local reply = real.pcall('command', 'info', name)
    if reply.err then return true end
    if type(reply[1]) ~= 'table' or not reply[1][3] then return false end
    for flag, value in pairs(reply[1][3].set or reply[1][3]) do
      if (type(value) == 'table' and value.ok or flag) == 'readonly' then return false end
    end
    return true
  end

  local guarded = setmetatable({}, { __index = real })
  function guarded.call(...)
    -- From Redis 7 on, an error that is a string would get a second code.
    if mayWrite((...)) then error(real.REDIS_VERSION and { err = REFUSAL } or REFUSAL, 0) end
    return real.call(...)
  end
  function guarded.pcall(...)
    if mayWrite((...)) then return { err = REFUSAL } end
    return real.pcall(...)
  end

  local function refuse()
    error('Trackside: getfenv, load and loadstring need Redis 7.0 in a read-only script', 2)
  end
  local visible = { redis = guarded, getfenv = refuse, load = refuse, loadstring = refuse }
  visible._G = setmetatable(visible, { __index = globals })
  return guarded, visible, refuse, refuse, refuse
end)(redis, _G, table.remove(ARGV), table.remove(ARGV));
