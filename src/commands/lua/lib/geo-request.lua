-- uses: geo-point, geo-unit, integers, options
-- Reads GEOSEARCH, GEORADIUS and their relatives, in the order in which Redis finds their faults.
local function readSearch(name, args)
  local isSearch, stores = name:find('search'), name == 'geosearchstore'
  local search = { source = args[stores and 3 or 2], destination = stores and args[2], extras = {} }
  local exists = redis.call('zcard', search.source) > 0
  local counts = { withdist = 0, withhash = 0, withcoord = 0, asc = 0, desc = 0, any = 0, count = 1 }

  local function readMember(member)
    if exists and not redis.call('zscore', search.source, member) then
      refuse('could not decode requested zset member')
    end
    search.member = member
  end

  local function readRadius(radius, unit)
    search.radius = toDouble(radius, 'need numeric radius')
    if search.radius < 0 then refuse('radius cannot be negative') end
    search.unit, search.metres = toUnit(unit)
  end

  local from = stores and 4 or 3
  if isSearch then
    counts.frommember, counts.fromlonlat, counts.byradius, counts.bybox = 1, 2, 2, 3
    counts.storedist = stores and 0 or nil
  else
    from = name:find('member') and 6 or 7
    if from == 6 then readMember(args[3]) else search.point = toPoint(args[3], args[4]) end
    readRadius(args[from - 2], args[from - 1])
    if not name:find('_ro') then counts.store, counts.storedist = 1, 1 end
  end

  for option, first, second, third in options(args, from, counts) do
    if option:find('^with') then
      search.extras[option] = true
    elseif option == 'asc' or option == 'desc' then
      search.order = option
    elseif option == 'any' then
      search.takesAny = true
    elseif option == 'count' then
      if toInteger(first) <= 0 then refuse('COUNT must be > 0') end
      search.count = first
    elseif option:find('^store') then
      search.destination, search.storesDistance = stores and args[2] or first, option == 'storedist'
    elseif option == 'frommember' and not search.point then
      readMember(first)
    elseif option == 'fromlonlat' and not search.member then
      search.point = toPoint(first, second)
    elseif option == 'byradius' and not search.width then
      readRadius(first, second)
    elseif option == 'bybox' and not search.radius then
      search.width = toDouble(first, 'need numeric width')
      search.height = toDouble(second, 'need numeric height')
      if search.width < 0 or search.height < 0 then refuse('height or width cannot be negative') end
      search.unit, search.metres = toUnit(third)
    else
      refuse()
    end
  end

  if search.destination and next(search.extras) then
    refuse((stores and 'GEOSEARCHSTORE' or 'STORE option in GEORADIUS')
      .. ' is not compatible with WITHDIST, WITHHASH and WITHCOORD options')
  end
  local missing = not search.member and not search.point and 'FROMMEMBER or FROMLONLAT'
    or not search.unit and 'BYRADIUS and BYBOX'
  if missing then refuse('exactly one of ' .. missing .. ' can be specified for ' .. args[1]) end
  if search.takesAny and not search.count then refuse('the ANY argument requires COUNT argument') end
  return search
end
