-- uses: refuse
-- Iterates over the options from a place on. It gives each in lower case, then up to three of its
-- values, then its place. `counts` says how many values each option has. Any other is refused.
local function options(args, at, counts)
  return function()
    if at > #args then return end
    local place, option = at, args[at]:lower()
    at = at + 1 + (counts[option] or #args)
    if at > #args + 1 then refuse() end
    return option, args[place + 1], args[place + 2], args[place + 3], place
  end
end
