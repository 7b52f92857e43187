local scan, wanted = { name, args[2] }, nil
for at = 3, #args, 2 do
  if args[at]:lower() == 'type' and args[at + 1] then
    wanted = args[at + 1]:lower()
  else
    scan[#scan + 1] = args[at]
    scan[#scan + 1] = args[at + 1]
  end
end
local reply, matching = redis.call(unpack(scan)), {}
if not wanted then return reply end
for _, key in ipairs(reply[2]) do
  -- TYPE fails for a key that an ACL hides, or in a Cluster slot that is being imported.
  local kind = redis.pcall('type', key).ok
  if kind and kind:lower() == wanted then matching[#matching + 1] = key end
end
return { reply[1], matching }
