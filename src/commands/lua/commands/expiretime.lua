-- uses: deadline
-- This always reads the clock. A time that was passed in would give a replay another answer.
local deadline = deadlineOf(args[2])
if deadline < 0 or name == 'pexpiretime' then return deadline end
return math.floor((deadline + 500) / 1000)
