-- Goes ahead of a client's script, and defines `__trackside`, which the proxy puts around each use of
-- redis.call and redis.pcall that may name something newer. Nothing global is changed.
-- The proxy defines two functions. library() gives the files of lua/commands/ by name. For a command
-- that the server lacks, gapOf(name, subcommand) gives its file, its arity, and the parts of its sign.
local commands

local function shows(args, from, to, patterns)
  for at = from, math.min(to, #args) do
    for _, pattern in ipairs(patterns) do
      if args[at]:find(pattern) then return true end
    end
  end
end

-- Converts the arguments as the server does. It gives nothing if the server would refuse one.
local function asStrings(...)
  local args = { ... }
  for at = 1, select('#', ...) do
    if type(args[at]) == 'number' then args[at] = string.format('%.17g', args[at]) end
    if type(args[at]) ~= 'string' then return end
  end
  return args
end

-- An older server puts the script's line ahead of some errors, and gives them no code.
local function asError(message)
  if message:find('Script killed by user') then error(message, 0) end
  message = message:gsub('^@user_script: %d+: %-?', ''):gsub('[\r\n]+$', '')
  return { err = message:find('^%u%u%u+ ') and message or 'ERR ' .. message }
end

-- Does what redis.pcall does on Redis 7.0.
local function perform(...)
  local name, subcommand = ...
  name = type(name) == 'string' and name:lower()
  local script, arity, least, from, to, patterns = gapOf(name, subcommand)
  if not script or select('#', ...) < least then return redis.pcall(...) end
  local args = asStrings(...)
  if not args then return asError('Lua redis lib command arguments must be strings or integers') end
  if patterns and not shows(args, from, to, patterns) then return redis.pcall(...) end
  if #args ~= arity and (arity > 0 or #args < -arity) then
    return asError('Wrong number of args calling Redis command from script')
  end
  commands = commands or library()
  local isDone, reply = pcall(commands[script], name, args)
  if not isDone then return asError(reply) end
  return type(reply) == 'table' and reply.err and asError(reply.err) or reply
end

-- A call in tail position leaves no trace of its line, so the proxy passes that in.
local function standIn(raises, writtenLine)
  return function(...)
    local reply = perform(...)
    if type(reply) ~= 'table' or not reply.err then return reply end
    local line = select(2, pcall(error, '', 3)):match('%d+') or writtenLine or 1
    reply.err = reply.err:gsub('^@user_script: 1:', '@user_script: ' .. line .. ':')
    if not raises then return reply end
    -- The server reports the line of the function that raises an error, so one is made on that line.
    local raise = loadstring(string.rep('\n', line - 1) .. 'error((...), 0)', '@user_script')
    raise(redis.REDIS_VERSION and reply or reply.err)
  end
end

local call, protectedCall, ours = standIn(true), standIn(false), nil

return function(value, line)
  if value == redis.call or value == call then return line and standIn(true, line) or call end
  if value == redis.pcall then return line and standIn(false, line) or protectedCall end
  if value ~= redis then return value end
  if not ours then
    ours = setmetatable({}, { __index = redis })
    for field, own in pairs(redis) do
      ours[field] = own
    end
    ours.call, ours.pcall = call, protectedCall
  end
  return ours
end
